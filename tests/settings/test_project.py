import pytest

from tests.support import applicants, refused

pytestmark = pytest.mark.quick
SOURCE = '[sources.d]\npath = "d.csv"\n'
MODEL = SOURCE + '[models.m]\nkind = "scorecard"\nsource = "d"\ntarget = "y"\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[sources.d\n", ["not valid TOML", "line 1"]),
        ('[sources.d]\npath = "C:\\Users\\d.csv"', ["Windows path"]),
        ("[modles.m]", ["'modles'", "'models'"]),
        (MODEL + "tset_share = 0.2", ["models.m", "'tset_share'", "'test_share'"]),
        (MODEL + "feature.age.brakes = [1]", ["models.m.feature.age", "'breaks'"]),
        (MODEL + "test_share = 1.5", ["models.m.test_share", "1.5"]),
        (MODEL + "test_share = 0.2\ntest = 'age > 3'", ["`test` and `test_share`"]),
        (MODEL + "feature.age.breaks = [30, 20]", ["feature.age.breaks", "ascending order"]),
        (MODEL + "feature.age.breaks = [nan]", ["feature.age.breaks", "finite"]),
        (MODEL + "cutoff = 550", ["models.m.cutoff", "`decision`"]),
        (MODEL + "cutoff = 'cost'", ["false_alarm_cost and miss_cost"]),
        (MODEL + "decision = {approve = 1, decline = 2}", ["`decline` cannot be above"]),
        (MODEL + "given.points.age = {breaks = [1, 2], values = [1, 2]}", ["given.points.age", "one more"]),
        (MODEL.replace("scorecard", "scorcard"), ["'scorcard'", "'scorecard'"]),
        (MODEL.replace('source = "d"', 'source = "dd"'), ["no source named 'dd'", "'d'"]),
        (MODEL.replace('source = "d"\n', ""), ["`source` is required"]),
        (MODEL.replace('target = "y"\n', ""), ["`target`"]),
        (MODEL.replace("models.m", "models.main"), ["'main' is taken"]),
        (MODEL.replace("models.m", "models.Warehouse"), ["name of the warehouse file", "ambiguous"]),
        ('[warehouse]\npath = "source.duckdb"\n' + MODEL, ["name of the warehouse file"]),
        (SOURCE + 'query = "select 1"', ["exactly one of"]),
        (SOURCE + SOURCE.replace(".d]", ".D]"), ["letter case"]),
        ("", ["no source and no model"]),
    ],
)
def test_bad_settings_are_named_before_anything_is_written(lab, text, words):
    lab.write(text, "pyscore.toml")
    refused(lab.project.build, *words)
    assert [each.name for each in lab.folder.iterdir()] == ["pyscore.toml"]


def test_a_folder_without_settings_points_to_init(lab):
    refused(lab.project.build, "pyscore init")


def test_settings_saved_by_notepad_open(lab):
    lab.write(applicants(300))
    lab.write(("\ufeff" + MODEL).replace("\n", "\r\n"), "pyscore.toml")
    assert list(lab.project.build().model) == ["m"]
