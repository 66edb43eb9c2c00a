"""The logbook's entries, by their numbers."""

from rigfuse.records.logbook import open_logbook


def test_a_number_that_no_entry_has_finds_none(tmp_path):
    with open_logbook(tmp_path, write=True) as book:
        note = book.add("note", text="valve opened")
        assert [book.entry(id) for id in (1, -1, 2**70, -(2**70))] == [note, None, None, None]
