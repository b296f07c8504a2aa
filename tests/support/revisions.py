"""What an analysis stored, in a form in which two analyses can be compared."""

from storage.db.database import RESULTS, Database
from storage.db.results import ResultStore
from survey_model.packing import pack


def stored_revisions(out):
    """Return each revision of the folder's latest analysis in order, with the bytes of its values."""
    with Database(out / RESULTS) as database:
        store = ResultStore(database)
        made = store.since(store.analyses()[-1].id, 0, 10**9)
    return [(number, one.table, one.cycle, one.profile, pack([one.columns, one.arrays])) for number, one in made]
