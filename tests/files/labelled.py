"""A small model's sets and tables, for the tests of tables and of overrides."""

from bilevel_cli.files.reader import build_problem

HOURS, BUSES = ["h1", "h2", "h3"], ["Köln", "North Bay", "=B3"]
DEMAND = [[1250.5, 0.25, 3], [980, 1.5, -4.75], [12, 7, 0]]
WIDE = "hour,Köln,North Bay,=B3\nh1,1250.5,0.25,3\nh2,980,1.5,-4.75\nh3,12,7,0\n"
LONG = "hour,bus,value\n" + "".join(
    f"{HOURS[t]},{BUSES[b]},{DEMAND[t][b]}\n" for b in (2, 0, 1) for t in (1, 2, 0)
)
GENS = "gen,bus,cost,own\nG1,Köln,10.5,yes\nG2,=B3,20,no\nG3,Köln,30,no\n"


def load(sets, parameters=None, files=None, overrides=None, lower=None):
    def read(name):
        return data if isinstance(data := files[name], bytes) else data.encode()

    document = {
        "sets": sets,
        "parameters": parameters or {},
        "upper": {"minimize": "0"},
        "lower": {"variables": {"y": {}}, "minimize": "y"} | (lower or {}),
    }
    return build_problem(document, "p.toml", overrides=overrides, read_data=read)


def nested(problem, name):
    return problem.layouts[name].nested(problem.parameters[name].values)
