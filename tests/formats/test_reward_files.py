"""The rewards beside a .tra file."""

import pytest
from systems import approx

import flowgraph as fg

NAMED = '# Reward structure "{}"\n# State rewards\n'


@pytest.fixture
def read(tmp_path):
    def reader(files, **options):
        (tmp_path / "m.tra").write_text("# Transitions (CTMC)\n2 3\n0 1 1\n1 0 3\n1 1 2\n")
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return fg.read(tmp_path / "m.tra", source=0, **options)

    return reader


@pytest.mark.parametrize(
    "files",
    [
        {"m.srew": "2 1\n1 8\n", "m.trew": "2 2\n0 1 1/2\n1 1 5\n"},
        {"m.srew": NAMED.format("a") + "2 1\n1 8.0\n", "m.trew": "2 2\n0 0.5:1\n1 5:1\n"},
        {"m.state.rew": "1 8\n", "m.trans.rew": "0 1 0.5\n1 1 5\n"},
    ],
)
def test_each_form_gives_the_same_rate(read, files):
    expected = 8 / 4 + 3 / 4 * 0.5 + 1 / 4 * 2 * 5
    assert float(fg.long_run(read(files)).reward_rate()) == approx(expected)


def test_one_of_several_structures_is_chosen_by_name(read):
    files = {"m1.srew": NAMED.format("power") + "2 1\n0 4\n", "m2.srew": "2 1\n1 4\n"}
    assert fg.long_run(read(files, reward="power")).reward_rate() == 3
    assert fg.long_run(read(files, reward="2")).reward_rate() == 1
    assert not any(data for _, data in read(files).nodes(data=True))
    with pytest.raises(fg.ModelError, match="Did you mean 'power'"):
        read(files, reward="powr")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"m.srew": "5 1\n1 8\n"}, "m.srew, line 1: it is for 5 states"),
        ({"m.srew": "2 2\n1 8\n"}, "promises 2 rewards"),
        ({"m.srew": "2 2\n1 8\n1 9\n"}, "line 3: the reward of 1 is given twice"),
        ({"m.srew": "2 1\n1 x\n"}, "line 2: the reward 'x' is not a number"),
        ({"m.trew": "2 1\n0 0 1\n"}, "m.trew, line 2: the chain has no transition 0 -> 0"),
    ],
)
def test_a_fault_is_located(read, files, message):
    with pytest.raises(fg.ModelError, match=message):
        read(files)


def test_options_of_other_formats_are_not_ignored():
    for option in ({"constants": {"N": 1}}, {"reward": "a"}):
        with pytest.raises(fg.ModelError, match="only a PRISM-language"):
            fg.read([[-1, 1], [1, -1]], **option)
