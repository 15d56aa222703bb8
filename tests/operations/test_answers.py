import pandas as pd

from nightdesk.store import answers
from nightdesk.store.answers import Answers, answers_of, state_of


def test_a_question_is_put_once_and_no_caller_can_change_the_answer():
    known, asked = Answers(), []

    def find():
        asked.append(1)
        return pd.DataFrame({"close": [1.0, 2.0]})

    first = known.to("closes", find)
    first.loc[0, "close"], first["more"] = 9.0, 0
    assert known.to("closes", find).to_dict("list") == {"close": [1.0, 2.0]}
    assert len(asked) == 1


def test_large_answers_are_not_kept_and_old_ones_make_room(monkeypatch):
    monkeypatch.setattr(answers, "MOST_CELLS", 1000)
    known = Answers()
    known.to("large", lambda: [0] * 100)
    assert known.to("large", lambda: [1]) == [1]
    for number in range(20):
        known.to(number, lambda: [0])
    assert (known.to(0, lambda: [1]), known.to(19, lambda: [1])) == ([1], [0])


def test_a_commit_ends_what_was_known(tmp_path):
    manifest, draft = tmp_path / "manifest", tmp_path / "draft"
    manifest.write_text("old")
    draft.write_text("new")
    before = answers_of(state_of(manifest))
    assert answers_of(state_of(manifest)) is before
    draft.replace(manifest)
    assert answers_of(state_of(manifest)) is not before
