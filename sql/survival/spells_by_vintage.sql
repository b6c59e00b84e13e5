SELECT vintage AS segment, entry, time, event, cause, weight
FROM model.spells
