-- Whether the stored entry is known to be the one that the file means. NULL until that has been judged.
ALTER TABLE declarations ADD COLUMN trusted BOOLEAN;
