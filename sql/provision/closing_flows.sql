-- A step: what came on to the books and left them between two closings. Each side has a row for each loan in its file,
-- and `departed` one for each that some earlier closing showed as off the books.
WITH paired AS (
  SELECT
    COALESCE(earlier.":provision", 0) AS opening,
    COALESCE(later.":provision", 0) AS closing,
    COALESCE(earlier.":balance", 0) AS gross_opening,
    COALESCE(later.":balance", 0) AS gross_closing,
    earlier.":exposure" IS NOT NULL AS was_listed,
    COALESCE(earlier.":exposure", 0) > 0 AS was_on_the_books,
    COALESCE(earlier.":written_off" OR earlier.":sold", departed.":departed", FALSE) AS had_left,
    COALESCE(later.":written_off", FALSE) AS is_written_off,
    COALESCE(later.":sold", FALSE) AND NOT COALESCE(earlier.":sold", departed.":departed" AND NOT departed.":written_off", FALSE) AS is_sold,
    COALESCE(later.":listed_balance", 0) AS listed_balance,
    COALESCE(later.":written_off_amount", 0) AS amount,
    COALESCE(earlier.":written_off_amount", 0) AS amount_before,
    COALESCE(later.":proceeds", 0) AS proceeds,
    COALESCE(later.":recovered", 0) AS recovered
  FROM model.earlier AS earlier
  FULL JOIN model.later AS later USING (row_key)
  LEFT JOIN model.departed AS departed USING (row_key)
), written_off AS (
  SELECT
    *,
    CASE
      /* A loan can stay listed after its write-off, or be listed again for a recovery. It is written off once. */
      WHEN had_left OR (NOT was_listed AND recovered > 0) THEN 0e0
      WHEN amount > 0 THEN amount
      WHEN NOT (is_written_off AND was_on_the_books) THEN 0e0
      /* Many files show a balance of 0 for a loan that has left. */
      WHEN listed_balance > 0 THEN listed_balance
      ELSE gross_opening
    END AS write_off
  FROM paired
), sold AS (
  SELECT
    *,
    CASE
      WHEN NOT is_sold OR is_written_off OR had_left OR NOT (was_on_the_books OR proceeds > 0) THEN 0e0
      WHEN listed_balance > 0 THEN listed_balance
      ELSE GREATEST(gross_opening - write_off, 0)
    END AS gross_sold
  FROM written_off
)
SELECT
  FSUM(opening) AS opening,
  FSUM(write_off) AS write_offs,
  FSUM(CASE WHEN is_sold AND NOT is_written_off THEN GREATEST(opening - write_off, 0) ELSE 0e0 END) AS released_on_sale,
  FSUM(closing) AS closing,
  FSUM(recovered) AS recoveries,
  FSUM(CASE WHEN is_sold THEN proceeds ELSE 0e0 END) AS proceeds,
  FSUM(gross_opening) AS gross_opening,
  FSUM(CASE WHEN was_on_the_books THEN 0e0 ELSE gross_closing + write_off + gross_sold END) AS gross_new,
  FSUM(gross_sold) AS gross_sold,
  FSUM(gross_closing) AS gross_closing,
  COUNT(*) FILTER (is_written_off AND NOT (was_listed OR had_left) AND amount = 0 AND recovered = 0) AS n_never_booked,
  COUNT(*) FILTER (gross_sold > 0 AND proceeds = 0) AS n_given_away,
  COUNT(*) FILTER (write_off > 0 AND amount = amount_before AND amount > 0 AND gross_opening - gross_closing < amount - 0.005) AS n_repeated
FROM sold
