"""What a user can do about a fault or a doubt, where that names a command, an option or the file.

The words here are those of the command line. The lab page has a table of its own.
"""

from __future__ import annotations

from bo_core.messages import Remedy


class Mend(Remedy):
    # Reading a table
    MAP_COLUMN = "Say which column holds what with --map COLUMN=NAME."
    MAP_ONCE = (
        "--map {header}={name}: map each column, and each name, only once. "
        "With `import --replicates`, an outcome may have several columns."
    )
    MAPPED_COLUMN_MISSING = "--map names no column: '{header}'."
    WRITE_MAP = "--map {text}: write it as COLUMN=NAME, such as --map 'Yield %=yield'."
    MAPPED_NAME_MISSING = "--map {text}: the campaign has no '{name}'."
    MAP_ANYWAY = "If they are the same quantity all the same, add --map '{header}={name}'."
    IGNORE_COLUMN = " To leave this column out, add --map '{header}='."
    SET_MISSING = "Give a setting that was never written down with --set NAME=VALUE."
    READ_REPLICATES = " For replicates in numbered columns, add --replicates."
    SKIP_INCOMPLETE = (
        "Or give it with --set NAME=VALUE, or leave such rows out with --skip-incomplete."
    )
    SKIP_OUTSIDE = "Or leave such rows out with --skip-outside."
    SKIP_HIDDEN = "; --skip-hidden leaves them out"
    GIVE_ENCODING = " `tell`, `import`, `init` and `predict` also take --encoding, such as cp1251."
    GIVE_DIRECTION = "If {better} values are better there too, add --map '{header}={name}'."
    GIVE_DECIMAL_MARK = "; `tell` and `import` also take --decimal point or --decimal comma"
    CHOOSE_WORKSHEET = (
        "Hide or remove the others. `tell`, `import` and `init` also take --worksheet NAME, "
        "and `import` takes --all-worksheets."
    )
    READ_WORKSHEET = "Import it on its own, with --worksheet and --map or --set."
    ADD_CHOICE = "A new choice must be added to the campaign file first."
    WIDEN_RANGE = "Correct the cell or, if the value is true, widen the range in the campaign file."
    DECLARE_OUTCOME = (
        "A limit such as <5 is read for an outcome that has an entry under `outcomes`."
    )

    # Recording
    TRUST_SHEET = "If the trials really were run like this, add --trust."
    TELL_SHEET = "Hand it in with `boflow tell`"
    TELL_RESULTS = "Results of suggested trials go in with `boflow tell`."
    IMPORT = "with `boflow import`"
    AMEND = "To correct it, use `amend`; to run it again, use `add`."
    AMEND_FROM_SHEET = "If the sheet is right, add --amend, or use `boflow amend`."
    AMEND_FROM_TABLE = (
        "To correct the trials from the table, add --amend, or use `boflow amend`. "
        "If its rows are new runs, add --again."
    )
    AMEND_OR_EXCLUDE = "Use `boflow amend` or `boflow exclude` instead."
    PUT_BACK = " To put that back, use `boflow amend`."
    IMPORT_AMEND = " If it corrects them, add --amend."
    IMPORT_AGAIN = "; --again adds such rows"
    EXCLUDE_INSTEAD = " To drop a trial that waits, use `exclude`."
    REPEAT = " To run a setting once more, repeat it with `add`."
    LIST_TRIALS = " `boflow trials` lists them."

    # Batches and sheets
    QUEUE_ROWS = ", or queue them with `boflow add`, and they fill as many plates as they need"
    WRITE_PENDING = " `boflow suggest --pending` writes its sheet."
    EXCLUDE_WAITING = "If none will come, use `boflow exclude`."

    PENDING_ALONE = "--pending lists the trials that there are. Give it with --out alone."
    AMOUNT_NEEDS_MIXTURE = "--amount needs a mixture: a constraint such as a + b + c == 100."
    WRITE_AMOUNT = "--amount {text}: write one plain number and its unit, such as '250 g'."
    NAME_ANOTHER_SHEET = "Hand it in with `boflow tell`, or name another file with --out."

    # Drafting and editing the file
    NAME_RESULT = "Say which column is the result: --maximize COLUMN or --minimize COLUMN."
    NAME_PARAMETER = "Name such a column with --parameter COLUMN, or start from `boflow init lab`."
    IGNORE_IN_DRAFT = " with --ignore COLUMN"
    MAKE_SETTING = "If it was set, add --parameter COLUMN."
    MAKE_READING = "If it was measured, add --ignore COLUMN."
    GIVE_RANGE = "give low and high"
    START_AFRESH = (
        "or copy the file under a new name and bring the results over with "
        "`boflow trials --csv` and `boflow import`"
    )
    KEEP_RESULTS = (
        "If they do, confirm it once with `boflow check FILE --keep-results`. "
        "If not, put it back, or copy the file under a new name to start afresh."
    )
    GIVE_DEFAULT = (
        "Give the value that it had then as its `default`, use `when` to tie it to a new choice, "
        "remove it"
    )
    ALLOW_ZERO_ON_LOG = "Add `or_zero`, remove `log`, or exclude that trial first"
    EXPORT_TRIALS = "Export its results with `boflow trials --csv`"
    INIT = " `boflow init` writes a campaign file to start from."
    LIST_STRATEGIES = "`boflow strategies` lists them."

    # Trouble
    RESTORE = (
        " `boflow restore FILE`, with the campaign's file, brings it back and says what is missing."
    )
    RUN_THERE = " `boflow run` on {name}, where it now is, goes on from here."
    ENTER_AGAIN = (
        "Enter the results of open trials again with `boflow tell`, and those of missing trials "
        "with `boflow import`."
    )
    TRY_AGAIN = "give the command again"
    STOP_RUN = "Wait for it, or end it with `boflow stop {file}`."
