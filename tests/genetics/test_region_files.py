"""Files that list regions."""

import pytest

import stanspike as ss
from stanspike.genetics.regions import Region, named_regions


@pytest.mark.parametrize(
    "content",
    [
        "1:10-20 a\n",
        "chr\tstart_b37\tend_b37\tname\n1\t10\t20\ta\n",
        '"chr","from","to","name"\n"1","10","20","a"\n,,,\n',
    ],
)
def test_headers_and_quotes(tmp_path, content):
    (path := tmp_path / "regions.txt").write_text(content)
    assert named_regions(path) == {"a": Region("1", 10, 20)}


@pytest.mark.parametrize("mistyped", ["1;1.000;25.000", ",10,20,a", "1 1e+05 2e+05", "1:10-x gene A"])
@pytest.mark.parametrize("header", ["", "chr start end\n"])
def test_a_mistyped_region_is_not_taken_for_a_header(tmp_path, header, mistyped):
    (path := tmp_path / "regions.txt").write_text(f"{header}{mistyped}\n2 10 20\n")
    with pytest.raises(ss.InputError, match=f"Line {1 + bool(header)} of"):
        named_regions(path)
