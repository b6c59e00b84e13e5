-- name = "roll_forward"
-- holds = "From each closing's opening allowance and gross balance to its closing ones, as the general ledger has them."
-- grain = "summary"
-- role = "start"
-- inputs = ["closing_totals"]
-- [columns]
-- opening = "The allowance at the closing before."
-- charge = "The expense for credit losses, before recoveries: opening + charge - write_offs - released_on_sale = closing."
-- write_offs = "The gross amounts that were written off."
-- released_on_sale = "The allowance that was held for the loans that were sold."
-- closing = "The allowance at this closing."
-- recoveries = "What was collected on amounts that had been written off. It is income, and does not move the allowance."
-- proceeds = "What the sold loans were sold for. NULL if the setting `proceeds` names no column."
-- gain_on_sale = "The proceeds, less the sold balance net of its allowance."
-- gross_opening = "The balances at the closing before."
-- gross_new = "The balances of the loans that were not on the books then."
-- gross_repaid = "Repayments less drawings and interest: gross_opening + gross_new - gross_repaid - write_offs - gross_sold = gross_closing."
-- gross_sold = "The balances that were sold."
-- gross_closing = "The balances at this closing."
-- opened_on = "The date of the closing before. NULL for the first."
SELECT
  closed_on,
  opening,
  closing - opening + write_offs + released_on_sale AS charge,
  write_offs,
  released_on_sale,
  closing,
  recoveries,
  proceeds,
  proceeds - gross_sold + released_on_sale AS gain_on_sale,
  gross_opening,
  gross_new,
  gross_opening + gross_new - write_offs - gross_sold - gross_closing AS gross_repaid,
  gross_sold,
  gross_closing,
  opened_on
FROM model.closing_totals
