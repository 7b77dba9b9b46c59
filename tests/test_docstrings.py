"""Public docstrings give each argument with its unit, as docs/api.md promises."""

import inspect
import re

import pytest

import mrfcore

# Arguments that have a dimension, known by a word of their name, and the units that each may have.
TIME, ANGLE, LENGTH = r"seconds?|m?s|us", r"radians?|degrees?", r"(milli)?metres?|mm"
UNITS = {
    r"t1|t2|tr|te|duration|delay|time|dwell|raster": TIME,
    r"angle|flip|phase|direction|rotation": ANGLE,
    r"fov|thickness": LENGTH,
    r"sigma|noise|m0": r"m0|water|relative",
    r"k|area": r"fields? of view|FOV",
}
UNIT_IN_NAME = re.compile(r"_(s|ms|us|deg|rad|m|mm|hz|t|ut|percent)$")
NOT_A_QUANTITY = re.compile(r"^n_|_(file|unit|column|model|variable|key|name|scan|bandwidth)s?$")
DIMENSIONLESS = {("Weights", "t2"), ("read_raw", "noise"), ("read_raw", "directions")}


def public_callables():
    for name in mrfcore.__all__:
        value = getattr(mrfcore, name)
        if callable(value):
            yield name, value
        if inspect.isclass(value):
            for key, member in inspect.getmembers(value, inspect.isroutine):
                ours = (getattr(member, "__module__", None) or "").startswith("mrfcore")
                if ours and (key == "__call__" or not key.startswith("_")):
                    yield f"{name}.{key}", member


def faults(name, value):
    """The arguments that the docstring leaves out, or names in no sentence that has their unit."""
    text = " ".join((inspect.getdoc(value) or "").split())
    if not text or text.startswith(f"{name}("):  # a dataclass writes its own
        return ["no docstring"]
    found = []
    for key, parameter in inspect.signature(value).parameters.items():
        if key == "self" or key.startswith("_"):
            continue
        sentences = [s for s in re.split(r"(?<=\.) ", text) if re.search(rf"`\**{key}`", s)]
        if not sentences:
            found.append(f"`{key}` is not described")
            continue
        plain = parameter.annotation in (bool, str, "bool", "str") or (name, key) in DIMENSIONLESS
        if plain or UNIT_IN_NAME.search(key) or NOT_A_QUANTITY.search(key):
            continue
        prose = re.sub(rf"`{key}`", "", " ".join(sentences))
        for words, unit in UNITS.items():
            if re.search(rf"(^|_)({words})s?(_|$)", key) and not re.search(rf"\b({unit})\b", prose):
                found.append(f"`{key}` has no unit")
    return found


PUBLIC = dict(public_callables())


@pytest.mark.parametrize("name", PUBLIC)
def test_each_argument_is_given_with_its_unit(name):
    assert faults(name, PUBLIC[name]) == []


def test_the_check_finds_what_is_missing():
    def pulse(flip_angle, tr, te_ms, name):
        """`flip_angle` is in radians. `tr` is the period, and `te_ms` the echo time."""

    assert faults("pulse", pulse) == ["`tr` has no unit", "`name` is not described"]
