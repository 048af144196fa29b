import codecs
import math
import pickle

import episweep as es
import pytest
from episweep.model.files.reader import builtin_names
from truth import SIR


def load(folder, text, name="m.toml"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return es.load_model(name)


def test_ten_models_are_built_in_and_survive_a_round_trip():
    assert len(builtin_names()) == 12
    for name in builtin_names():
        model = es.load_model(name)
        assert es.Model.from_dict(model.to_dict()).to_dict() == model.to_dict()
        assert pickle.loads(pickle.dumps(model)) == model


def test_extends_merges_by_key_and_a_name_may_change_table(folder):
    (folder / "sub").mkdir()
    load(folder, SIR, "sub/base.toml")
    text = 'extends = "base.toml"\n[controls]\nmu = [0, 1]\n[definitions]\nbeta = "2*gamma"\n[parameters]\nR = 3\n'
    content = load(folder, text, "sub/child.toml").to_dict()
    assert content["parameters"] == {"gamma": 0.2, "R": 3}
    assert content["definitions"] == {"beta": "2*gamma"}
    assert list(content["controls"]) == ["mu"]
    assert list(content["equations"]) == ["S", "I"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"beta*S*I - (',
            '"bta*S*I - (',
            'm.toml:15: equations.I uses "bta", which is not declared. Did you mean "beta"',
        ),
        ("[parameters]", "[paramters]", 'm.toml:8: paramters is not a known key. Did you mean "parameters"'),
        ('R = "gamma*I - mu*R"', "", "m.toml:6: states.R has no equation"),
        ('R = "gamma', 'Q = "gamma', "m.toml:16: equations.Q is not a state"),
        ("beta = 0.5\ngamma = 0.2", 'beta = "gamma"\ngamma = "beta"', "m.toml:(9|10): .* is circular"),
        ("horizon = 50", 'extends = "m.toml"', "m.toml:1: extends is circular"),
        ("horizon = 50", 'extends = "measles-sier"', 'm.toml:1: .* Did you mean "measles-seir"'),
        ("horizon = 50", "horizon = 50\n[controls]\nu = [1, 0]", "m.toml:3: controls.u has its bounds reversed"),
        ("horizon = 50", "horizon = -1", "m.toml:1: horizon .* positive"),
        ("horizon = 50", "format = 2", "Upgrade episweep"),
        ("beta = 0.5", 'beta = "S"', 'm.toml:9: parameters.beta uses "S", which changes over time'),
        ("beta = 0.5", "beta = true", "must be a number"),
        ("beta = 0.5", "beta = nan", "finite"),
        ("beta = 0.5", "beta = 1/2", "m.toml:9: .* not valid TOML"),
        ("beta = 0.5", "beta = .3", "Write it as: beta = 0.3$"),
        ("beta = 0.5", "beta = 1/3  # a day", 'Write it as: beta = "1/3"$'),
        ("beta = 0.5", "beta <- 0,5;", "Write it as: beta = 0.5$"),
        ("beta = 0.5", "beta[i] = [1. 2; .3 4]", r'Write it as: "beta\[i\]" = \[\[1.0, 2\], \[0.3, 4\]\]$'),
        ("beta = 0.5", "beta = 1 000", "Give each key once"),
        ("beta = 0.5", "% rates", "Write a comment as: # rates$"),
        ("S = 0.99", "S = 990.", "Write it as: S = 990.0$"),
        ('R = "gamma*I - mu*R"', "dR/dt = gamma*I - min(R, 1)", r'as: "dR/dt" = "gamma\*I - min\(R, 1\)"$'),
        ("S = 0.99\nI = 0.01", 'S = "1 - I"\nI = "1 - S"', "is circular: [SI] -> [SI]"),
        ("horizon = 50", "horizon = 50\nstart = 60", "Time starts at 60"),
        ("beta = 0.5", "S = 0.5", r"also declared in \[states\]"),
        ("beta = 0.5", '"be ta" = 0.5', "not a usable name"),
        ('["I"]', '["Y"]', "m.toml:19: infection.compartments cannot be"),
        ("horizon = 50", "x = " + "[" * 5000, "too deeply|not valid TOML"),
        ("horizon = 50", "#" * 1_000_001, "larger than the limit"),
        ("[states]", "[states]\n" + "".join(f"x{i} = 0\n" for i in range(5001)), "limit of 5,000"),
    ],
    ids=lambda text: text[:25],
)
def test_errors_name_the_file_place_and_remedy(folder, old, new, message):
    with pytest.raises(es.InputError, match=message):
        load(folder, SIR.replace(old, new))


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + SIR.encode(),
        SIR.encode("utf-16"),
        SIR.encode("utf-16-be"),
        SIR.replace("\n", "\r\n").encode(),
        SIR.replace("-", "−").replace("*", "×").encode(),
        SIR.replace(" ", "\u00a0").encode(),
        SIR.replace('= "', "= “").replace('"\n', "”\n").replace('" }', "” }").encode(),
    ],
    ids=["bom", "utf-16", "utf-16 unmarked", "crlf", "minus and times", "no-break spaces", "curly quotes"],
)
def test_files_as_editors_save_them(folder, saved):
    assert load(folder, saved).to_dict() == load(folder, SIR).to_dict()


def test_greek_keys_and_a_pasted_minus_in_a_number(folder):
    text = 'description = "a – b"\n' + SIR.replace("beta", "β").replace("mu = 0.02", "mu = 2e−2")
    model = load(folder, text)
    assert es.r0(model) == pytest.approx(0.5 / 0.22)
    assert model.to_dict()["description"] == "a – b"


def test_ranges_leave_out_followers_and_zeros():
    assert es.load_model("measles-immunity").ranges(10)["Pi"] == pytest.approx([900, 1100])
    assert "b" not in es.load_model("measles-immunity").ranges(10)
    assert "mu" not in es.load_model("measles-seir").ranges(10)
    assert "mu" in es.load_model("measles-two-dose").ranges(10)


def test_a_misspelt_override_draws_a_warning(folder):
    with pytest.warns(es.EpisweepWarning, match='m.toml:3: parameters.betta is not used.* "beta"'):
        load(folder, 'extends = "measles-seir"\n[parameters]\nbetta = 3\n')


def test_a_change_to_any_file_of_a_model_is_seen_at_the_next_load(folder):
    decay = 'horizon = 1\n[indices]\ni = 1\n[states]\nx = 1\n[equations]\nx = "-k[1]*x"\n[parameters]\n"k[i]" = '
    (folder / "child.toml").write_text('extends = "plain.toml"')
    (folder / "fed.toml").write_text(decay + '{ file = "k.csv" }')
    for k in (1, 2, 1):
        (folder / "plain.toml").write_text(f"{decay}{k}")
        (folder / "k.csv").write_text(f"{k}\n")
        ends = [es.simulate(f"{name}.toml")["x"].iloc[-1] for name in ("plain", "child", "fed")]
        assert ends == pytest.approx([math.exp(-k)] * 3)
