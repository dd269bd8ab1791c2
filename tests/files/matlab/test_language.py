"""MATLAB code means the same after conversion. Here x = (2, -3) and y = (0.5, 4, -1)."""

import math

import pytest

from bilevel_cli.errors import InputError
from bilevel_cli.files.reader import build_problem

EXPRESSIONS = {
    # White space in matrices
    "[x(1) -x(2)]": [2, 3],
    "[x(1) - x(2)]": [5],
    "[x(1)-x(2) +1]": [5, 1],
    "[x(1)- x(2)]": [5],
    "[x(1) (1 -x(2))]": [2, 4],
    "[x' y']": [2, -3, 0.5, 4, -1],
    "[1, 2; 3 4;] * x": [-4, -6],
    "[1 2 % a comment with ' and ]\n 3 4] * x": [-4, -6],
    "[1 ... more\n -2] * x": [8],
    "[x; []; 1]": [2, -3, 1],
    "[x x+1]": [2, -3, 3, -2],
    # Precedence and numbers
    "-x(1)^2": [-4],
    "x(1)^3^2": [64],
    "2^-x(1)": [0.25],
    "(-2)^x(1)": [4],
    "12/x(1)/x(2)*2": [-4],
    "1/(x(1)*x(2))": [-1 / 6],
    "1 - (x(1) - (x(2) - 1))": [-5],
    "x.^2'": [4, 9],
    "1./x + 2.^x": [4.5, -1 / 3 + 1 / 8],
    "x.\\6": [3, -2],
    "[.5 5. 1e1 1D-1]*x(1)": [1, 10, 20, 0.2],
    # Ranges and indices
    "(1:3)*y": [5.5],
    "1:2+1": [1, 2, 3],
    "0:0.1:0.3": [0, 0.1, 0.2, 0.3],
    "y(end:-1:1)": [-1, 4, 0.5],
    "y(end - numel(x(2:end)))": [4],
    "y(min(end, 7))": [-1],
    "y([1 3])'*x": [4],
    "y([true false true])": [0.5, -1],
    "sum(y(3:2)) + x(1)": [2],
    "y(:, 1)": [0.5, 4, -1],
    # Shapes and linear algebra
    "x + y'": [2.5, -2.5, 6, 1, 1, -4],
    "sum(x*y')": [-0.5, -4, 1],
    "sum(x*y', 2)": [7, -10.5],
    "[2 0; 1 1] \\ x": [1, -4],
    "x' / [2 0; 1 1]": [2.5, -3],
    "[1 1; 0 1]^2 * x": [-4, -3],
    "inv([x(1) 1; 0 y(2)])": [0.5, 0, -0.125, 0.25],
    "det(diag(y) + 1)": [-4.5],
    "diag(x*x')": [4, 9],
    "trace(x*x')": [13],
    "reshape([x; y; 1], [], 2) * [1; 1]": [6, -4, 1.5],
    "repmat(x, 1, 2)": [2, -3, 2, -3],
    "[eye(2) zeros(2, 1)] * y + ones(size(x))": [1.5, 5],
    "linspace(0, 1, 3) * y": [1],
    # Functions
    "[prod(y) mean(x) max(y) min(y)]": [-2, -0.5, 4, -1],
    "max(x, 0)": [2, 0],
    "min([x x-1], [], 2)": [1, -4],
    "[norm(x) norm(x, 1) norm(x, inf) norm(x)^2]": [math.sqrt(13), 5, 3, 13],
    "[abs(x); sign(x); dot(x, x')]": [2, 3, 1, -1, 13],
    "[log2(y(2)) atan2(x(1), x(2)) cos(pi*x(1))]": [2, math.atan2(2, -3), 1],
    "[round(-2.5) floor(-2.5) fix(-2.5) mod(-1, 3) rem(-1, 3)]": [-3, -3, -2, 2, -1],
    "(x > 0) .* x + ~(x > 0)": [2, 1],
    "[any(x > 0) all(x > 0) isequal(x, x) strcmpi(keyf, 'g')]": [1, 0, 1, 1],
}
PROGRAMS = {
    "a = x(1); a = a*a, w = a": [4],
    "w = zeros(2, 1); for i = 1:2, w(i) = i*y(i); end": [0.5, 8],
    "w = []; for i = 1:9, if i > 2, break, end, w(end+1) = y(i); end": [0.5, 4],
    "w = 0; for (i = 1:3) if i == 2, continue, end, w = w + y(i); end": [-0.5],
    "w = 0; for c = [x x], w = w + c; end": [4, -6],
    "k = 0; w = 1; while k < 3, k = k + 1; w = w*x(1); end": [8],
    "A(:, 2) = x; A(1, :) = [1 2]; w = A*x": [-4, 9],
    "A = eye(2); A(3) = 5; B = A; B(1) = 9; w = A*x": [-13, -3],
    "[m, n] = size([y y]); w = [m n]*x": [0],
    "d.a.b = 2; d.v(2) = 3; w = d.a.b + d.v*x": [-7],
    "c = 2; h = @(t) c*t.^2; c = 0; e = @abs; w = h(x) + e(x)": [10, 21],
    "sum = [7 8]; w = sum(2)*x(1)": [16],
    "if keyf == 'G' || unknown(), w = 1; end": [1],
    "switch 2, case {1, 2}, w = x; otherwise, w = y; end": [2, -3],
    "disp('50% of it''s here'); w = x": [2, -3],
    "w = x;\n%{\nw = y;\n%}": [2, -3],
    "w = x; if false, w = q{1} $ 3; system('ls'); end": [2, -3],
}
FAULTS = {
    "w = system('echo 1');": "cannot convert 'system'",
    "eval('w = 1');": "cannot convert 'eval'",
    "!echo 1": "found '!'",
    "load data": "command 'load'",
    "global A": "'global'",
    "w = rand(2, 1);": "random numbers",
    "w = x(3);": "index 3 is outside a 2×1 matrix",
    "w = x(0);": "index 0 is below 1",
    "w = x(1.5);": "whole number",
    "w = x(y(1));": "cannot depend on x or y",
    "w = x(x > 0);": "cannot depend on x or y",
    "w = x + y;": "2×1 and 3×1",
    "w = x * y;": "cannot multiply",
    "w = x^2;": ".^",
    "w = 1/x;": "./",
    "w = [x y];": "does not fit",
    "w = [2x];": "found 'x'",
    "w = 2i;": "found 'i'",
    "w = 2^-x(1)^2;": "parentheses",
    "w = sqrt(-1);": "not a real number",
    "w = floor(x);": "'floor' cannot depend",
    "w = norm(eye(2));": "norm of a matrix",
    "w = sum(x, 1, 2);": "with 3 arguments",
    "[a, w] = max(x);": "2 results",
    "w = x; w(1) = [];": "deletion",
    "w = c{1};": "cell array",
    "w = 'text;": "expected a value",
    "w = [1; 2": "never closed",
    "try, w = 1; catch, w = 2; end": "'try'",
    "while x(1) > 0, end": "'while' cannot depend",
    "for i = 1:2, if x(i) > 0, break, end, end": "'break' inside",
    "if x(1) > 0, a = 1; end, w = a;": "every branch",
    "if x(1) > 0, a = x; else, a = y; end, w = a;": "one size",
}


@pytest.mark.parametrize(("text", "expected"), EXPRESSIONS.items())
def test_expression(sample, text, expected):
    assert sample.values(f"w = {text};") == pytest.approx(expected)


@pytest.mark.parametrize(("code", "expected"), PROGRAMS.items())
def test_program(sample, code, expected):
    assert sample.values(code) == pytest.approx(expected)


@pytest.mark.parametrize(("code", "cause"), FAULTS.items())
def test_fault_names_file_line_and_construct(sample, code, cause):
    with pytest.raises(InputError) as caught:
        sample.document(code)
    assert (caught.value.file, caught.value.key) == (str(sample.path), "line 4")
    assert cause in caught.value.cause


def test_helpers_give_several_results_and_count_their_arguments(sample):
    helpers = (
        "function [a, b] = pair(k)\n if nargin < 1, k = 10; end\n a = k; b = 2*k;\nend\n"
        "function r = tower(t, n)\n if n == 0, r = 1; return; end\n r = t*tower(t, n - 1);\nend"
    )
    code = "[~, b] = pair(); w = [b*x(1); pair(3); tower(x(2), 3)];"
    assert sample.values(code, helpers) == [40, 3, -27]


def test_functions_need_no_closing_end(sample):
    text = "function w = Sample(x, y, keyf)\nw = twice(y(1));\nfunction r = twice(t)\nr = 2*t;"
    assert sample.convert(text)["lower"]["minimize"] == "2*y[0]"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("function w = S(x, y, k)\nif 1\nw = 1;", "the 'if' in line 2"),
        ("function w = S(x, y, k)\nfunction a\nend\nend", "nested functions"),
        ("function w = S(x, y, k)\nw = 1;\nfunction S", "defined twice"),
        ("function w = S(x, y, k)\nw = y;", "one number, not 3×1"),
        ("function w = S(x, y, k)\nif k == 'F', w = 1; end", r"w = \[\] for no constraints"),
        ("function w = S(x)\nw = 1;", "a problem file begins"),
        ("w = 1;", "expected 'function'"),
        ("", "expected 'function'"),
    ],
)
def test_faulty_file(sample, text, cause):
    with pytest.raises(InputError, match=cause):
        sample.convert(text)


@pytest.mark.parametrize(
    ("x", "expected"), [((-1, 0), 10), ((0, 0), 21), ((0.5, 1), 30), ((1, 5), 5), ((2, -1), 21)]
)
def test_branches_on_the_variables_may_return_early(sample, x, expected):
    helpers = """function r = pick(a, b)
        r = 20;
        if a < 0, r = 10; return
        elseif a > 0 && ~(b <= 0)
            if b == 1, r = 30; return, end
            r = b - 1;
        end
        r = r + 1;
    end"""
    assert sample.values("w = pick(x(1), x(2));", helpers, x=x) == [expected]


@pytest.mark.parametrize(
    ("code", "constraints"),
    [
        ("w = [-x(1); x(2) - 25/9; 1 - x(1) - y(1)];", "x[0] >= 0|x[1] <= 25/9|x[0] + y[0] >= 1"),
        ("w = [1 0 -2; 0 -1 0]*y + [0; pi];", "y[0] - 2*y[2] <= 0|y[1] >= pi"),
        ("w = [abs(x(1))^2; norm(x)^2 - 2^2];", "x[0]^2 <= 0|x[0]^2 + x[1]^2 <= 4"),
    ],
)
def test_constraints_read_as_typed(sample, code, constraints):
    assert sample.document(code)["upper"]["constraints"] == constraints.split("|")


DEAD_ZONE = """function r = zone(t, s)
    if t > -3 && t <= -1, r = (t + 1)*s;
    elseif t > -1 && t < 1, r = {middle};
    elseif t >= 1 && t < 3, r = (t - 1)*s;
    else, r = 1e10;
    end
end"""


def dead_zone(sample, middle="0", bounds="[x(1) - 2; -2 - x(1)]"):
    helpers = DEAD_ZONE.format(middle=middle)
    return sample.document(helpers=helpers, objective="zone(x(1), y(2))", bounds=bounds)


def test_continuous_pieces_lose_their_branches_and_their_unreachable_wall(sample):
    document = dead_zone(sample)
    assert document["lower"]["minimize"] == "(fmin(x[0], -1) + 1)*y[1] + (fmax(x[0], 1) - 1)*y[1]"
    assert "left out" in document["description"]


@pytest.mark.parametrize(
    ("changes", "at", "expected"),
    [({"middle": "7"}, 0, 7), ({"bounds": "x(1) - 2"}, -4, 1e10), ({"bounds": "[]"}, 3, 1e10)],
)
def test_a_jump_or_a_reachable_wall_is_kept(sample, changes, at, expected):
    document = dead_zone(sample, **changes)
    assert build_problem(document).values((at, 0), sample.y).f == expected
    assert "description" not in document


def test_real_parts_are_noted(sample):
    document = sample.document("w = real(sqrt(x(1)));")
    assert document["upper"]["constraints"] == ["sqrt(x[0]) <= 0"]
    assert "real parts" in document["description"]


def test_a_sum_of_ten_thousand_terms(sample):
    assert sample.values(f"w = {' + '.join(['x(1)'] * 10_000)};") == [20_000]
