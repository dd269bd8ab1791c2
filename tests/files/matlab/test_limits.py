"""Oversized and endless input is refused, with the limit named."""

import zipfile

import pytest

from bilevel_cli.errors import InputError
from bilevel_cli.files.importers.matlab import collection, importer, limits

OVERSIZED = {
    "range": "w = 1:1e12;",
    "tiny step": "w = 0:1e-300:1;",
    "endless range": "for i = 1:inf, end",
    "zeros": "w = zeros(1e9);",
    "empty but long": "w = sum(zeros(0, 1e300));",
    "outer product": "w = ones(9e4, 1)*ones(1, 9e4);",
    "broadcast": "w = ones(9e4, 1) + ones(1, 9e4);",
    "repmat": "w = repmat(ones(300), 300);",
    "diag": "w = diag(ones(9e4, 1));",
    "index": "k = ones(1, 1e4); w = x(k, k);",
    "growth": "w(1e15) = 1;",
    "doubling matrix": "w = x; for i = 1:99, w = [w; w]; end",
    "doubling formula": "w = x(1); for i = 1:99, w = w + sin(y(1)*w)*0 + w; end",
    "deep formula": "w = x(1); for i = 1:99, w = sin(w); end",
    "many formulas": "w = sum(repmat(x, 500, 1))*ones(1e3, 1);",
    "matrix power": "w = [1 0; 0 1]^1e9;",
    "brackets": f"w = {'(' * 5000}1{')' * 5000};",
    "matrices": f"w = {'[' * 5000}1{']' * 5000};",
    "signs": f"w = {'-' * 5000}1;",
    "transposes": "w = x" + "'" * 5000,
    "blocks": "if 1\n" * 5000 + "end\n" * 5000,
    "branches": "if x(1) > 0\n" + "elseif x(2) > 0\n" * 5000 + "end",
    "recursion": "w = Sample(x, y, keyf);",
    "handles": "h = @(h) h(h); w = h(h);",
    "file size": "%" * (limits.MAX_FILE_BYTES + 1),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_oversized_code(sample, name):
    with pytest.raises(InputError, match="limit") as caught:
        sample.document(OVERSIZED[name])
    assert caught.value.file == str(sample.path)


@pytest.mark.parametrize("code", ["while 1, end", "for i = 1:999, for j = 1:999, end, end"])
def test_long_loops_end(sample, monkeypatch, code):
    monkeypatch.setattr(limits, "MAX_STEPS", 10_000)
    with pytest.raises(InputError, match="line 4: the code needs more than 10,000 operations"):
        sample.document(code)


def test_a_folder_of_endless_files_shares_one_limit(sample, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_STEPS", 10_000)
    monkeypatch.setattr(importer, "MAX_SOURCE_STEPS", 15_000)
    for name in "abc":
        (tmp_path / f"{name}.m").write_text(sample.text("while 1, end % [dim_x dim_y] = [1 1]"))
    results = importer.Importer(collection.from_folder(tmp_path), print).documents()
    assert ["for one source" in str(error) for _, error in results] == [False, False, True]


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_a_member_that_expands_hugely_is_not_read(tmp_path):
    path = zipped(tmp_path / "bomb.zip", {"a.m": " " * (5 * limits.MAX_FILE_BYTES)})
    with pytest.raises(InputError, match=r"a\.m: the file is larger"):
        collection.from_zip(path).files[0].read()


def test_a_member_that_lies_about_its_size_is_not_read(tmp_path):
    size = 5 * limits.MAX_FILE_BYTES
    path = zipped(tmp_path / "bomb.zip", {"a.m": " " * size})
    path.write_bytes(path.read_bytes().replace(size.to_bytes(4, "little"), b"\x09\0\0\0"))
    with pytest.raises(InputError, match="damaged"):
        collection.from_zip(path).files[0].read()


def test_unbounded_compression_methods_are_refused(tmp_path):
    path = zipped(tmp_path / "other.zip", {"a.m": "1"}, zipfile.ZIP_BZIP2)
    with pytest.raises(InputError, match="only deflate"):
        collection.from_zip(path).files[0].read()


@pytest.mark.parametrize(("count", "size"), [(11, 500_000), (10_001, 0)])
def test_many_members_are_refused_at_once(tmp_path, count, size):
    path = zipped(tmp_path / "many.zip", {f"p{k}.m": " " * size for k in range(count)})
    with pytest.raises(InputError, match="the limit"):
        collection.from_zip(path)
