"""The options of `jc.read`. Nothing is imported here, so that `--help` can list them at once."""

ROLES = {
    "time": "the column of times",
    "status": "the column that says whether each row failed",
    "censored": "the column that says whether each row was censored: the opposite of a status",
    "count": "the column of how many units each row stands for",
    "failed": "the column of how many units failed at each time",
    "removed": "the column of how many units left the test alive at each time",
    "lower": "the column of last inspections before failure",
    "upper": "the column of first inspections after failure",
    "group": "the column of group labels",
    "entry": "the column of ages at which observation began",
    "replicate": "the column that splits the rows into a batch of samples",
    "w": "joint censoring: the column of failure times",
    "z": "joint censoring: the column that is 1 for a failure from group A",
    "s": "joint censoring: the column of withdrawals from group A",
    "r": "joint censoring: the column of withdrawals from both groups",
}

OPTIONS: dict[str, str] = ROLES | {
    "failure": "the status values that mean a failure, comma-separated; others are censored",
    "covariates": "columns to keep as covariates whatever they look like, comma-separated",
    "ignore": "columns to leave out, comma-separated",
    "names": "names for the columns of a file with no header, comma-separated",
    "header": "the number of the line that holds the header",
    "skip": "numbers of lines to leave out, comma-separated",
    "decimal": "the decimal mark: . or ,",
    "delimiter": "the character between cells, or tab or space",
    "encoding": "the text encoding, such as cp1252",
    "sheet": "the name or number of a workbook's sheet",
}
