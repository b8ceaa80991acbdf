from streamci import Grouped


def test_groups_that_look_alike_get_a_note():
    grouped = Grouped()
    grouped.update_many([1, 2, 3], group=["web1", "web2", "Web1 "])
    assert any("look alike" in note and "'Web1 '" in note for note in grouped.report().notes)
