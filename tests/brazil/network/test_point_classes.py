from dataclasses import replace

import pandas as pd
import pytest

from pipeline.brazil.network.balance import STAGE as BALANCE
from pipeline.brazil.network.balance import hub_balance, net_flow
from pipeline.brazil.network.history import by_month
from pipeline.errors import InputError
from tests.estimated import ASSUMED, estimated, observed_flows, point, told

DISPATCH = [4, 4, 0, 0, 0, 0, 0, 0, 4, 4, 4, 4]


def grid(*more):
    """Cabiúnas makes 13, of which 3 go to TAG. TBG sends NTS 2, though its own meter reads 1."""
    return pd.concat(
        [
            point("NTS", "entry", "Interconexão TECAB (TECAB >> GASDUC III)", 10, "RJ"),
            point("NTS", "entry", "Interconexão Guararema I (GASBOL >> GASPAL)", 2),
            point("NTS", "exit", "Interconexão Japeri (GASJAP >> EDG Japeri)", 6, "RJ"),
            point("NTS", "entry", "Interconexão Japeri (GASJAP >> EDG Japeri)", 6, "RJ"),
            point("NTS", "exit", "REVAP II", 2),
            point("NTS", "exit", "Suzano", 10),
            point("TAG", "entry", "Interconexão TECAB (TECAB >> GASCAV)", 4, "RJ"),
            point("TAG", "exit", "Interconexão TECAB (GASCAV >> TECAB)", 1, "RJ"),
            point("TAG", "exit", "Recife", 3, "PE"),
            point("TAG", "entry", "Urucu", 5, "AM"),
            point("TAG", "exit", "UTE Mauá", 5, "AM"),
            point("TBG", "entry", "Corumbá (Mutun)", 7, "MS"),
            point("TBG", "exit", "EMED Guararema (EMR Guararema)", 1),
            point("TBG", "exit", "Itu", 5, town="ITU"),
            *more,
        ],
        ignore_index=True,
    )


def network(flows, assumptions=ASSUMED):
    tables, notes = observed_flows({"pipeline_flows": flows}, assumptions)
    tables["hub_balance"], own = hub_balance(tables, assumptions)
    return tables, [note for note in notes + own if note.level == "warning"]


def with_rows(table, *rows):
    frame = pd.concat([pd.DataFrame(rows).assign(source="mine"), ASSUMED.table(table)], ignore_index=True)
    return replace(ASSUMED, tables={**ASSUMED.tables, table: frame})


def row(tables, name):
    return tables["point_classes"].set_index("point").loc[name]


def test_a_grid_worked_by_hand_balances():
    tables, warnings = network(grid())
    flows = tables["agent_flows"]
    supply = by_month(flows, "supply", ["agent", "hub"]).mean().to_dict()
    assert supply == {("Cabiúnas", "NTS"): 13, ("Bolivia", "TBG"): 7}
    assert by_month(flows, "ldc", "agent").mean().to_dict() == {"comgas": 10, "copergas": 3, "naturgy_sp": 5}
    assert (net_flow(flows, "NTS", "TAG", ASSUMED) == 3).all()
    assert (net_flow(flows, "NTS", "TBG", ASSUMED) == -2).all()
    assert (tables["hub_balance"]["residual_mcmd"] == 0).all()
    assert tables["hub_balance"].groupby("hub")["meter_gap_mcmd"].mean().to_dict() == {
        "NTS": 0,
        "TAG": 0,
        "TBG": 1,
    }
    assert list(row(tables, "UTE Mauá")[["point_class", "kind"]]) == ["off_grid", "thermal"]
    assert not warnings


def test_an_unbalanced_hub_fails_its_check():
    tables, warnings = network(grid(point("TAG", "exit", "Cabo", 2, "PE")))
    offenders = BALANCE.checks[0].offenders(tables["hub_balance"], ASSUMED)
    assert len(offenders) == 12
    assert "TAG 2021-01: entries less exits are -2.00" in offenders[0]
    assert told(warnings, "hub_does_not_balance") == [
        {"hub": "TAG", "off": 12, "all": 12, "months": [["2021-01-01", "2021-12-01"]]}
    ]


@pytest.mark.parametrize(
    ("extra", "point_class", "doubt"),
    [
        (point("NTS", "entry", "X", 1), "supply", "no rule knows it"),
        (point("NTS", "exit", "X", 1, None), "other", "no LDC for its state"),
        (point("NEW", "exit", "X", 1), "off_grid", "NEW is no hub"),
        (point("NTS", "exit", "X", 0.1, start="2021-07", months=6), "ldc", "new in 2021-07"),
        (point("NTS", "exit", "X", DISPATCH), "ldc", "swings too much"),
        (point("NTS", "exit", "UTE X", 1), "thermal", "stays steady"),
        (point("NTS", "exit", "Interconexão X", 1), "internal", "no point of the same name"),
    ],
)
def test_a_doubtful_point_is_kept_and_reported(extra, point_class, doubt):
    name = extra["point"][0]
    tables, warnings = network(grid(point("NTS", "exit", "UTE Y", DISPATCH), extra))
    assert row(tables, name)["point_class"] == point_class
    assert doubt in row(tables, name)["doubt"]
    (warning,) = (
        one for one in warnings if one.code == "doubtful_point" and one.text.values["point"] == name
    )
    assert warning.text.values["doubt"].code.startswith("doubt_") and doubt in warning.message
    assert pd.isna(row(tables, "UTE Y")["doubt"])


@pytest.mark.parametrize("named", ["NTS Japão", "  JAPAO "])
def test_an_override_by_code_or_name_settles_a_point_and_can_share_it(named):
    assumptions = with_rows("point_overrides", {"point": named, "point_class": "thermal", "ldc_mcmd": 1.0})
    tables, _ = network(grid(point("NTS", "exit", "Japão", DISPATCH, "MG")), assumptions)
    assert pd.isna(row(tables, "Japão")["doubt"])
    assert by_month(tables["agent_flows"], "thermal", "agent")["Japão"].max() == 3
    assert by_month(tables["agent_flows"], "ldc", "agent")["gasmig"].tolist() == [d / 4 for d in DISPATCH]


def test_a_misspelt_override_gets_a_suggestion():
    _, warnings = network(grid(), with_rows("point_overrides", {"point": "Suzanno", "point_class": "other"}))
    assert told(warnings, "override_names_no_point") == [{"name": "Suzanno", "hint": "did_you_mean"}]
    assert told(warnings, "did_you_mean") == [{"name": "Suzano"}]


def test_faulty_rules_are_all_listed():
    rules = (
        {"rule": "a", "pattern": "(", "point_class": "other"},
        {"rule": "b", "point_class": "link", "agent": "TAGG"},
        {"rule": "c", "point_class": "ldc", "agent": "congas"},
    )
    with pytest.raises(InputError, match=r"(?s)regular expression.*mean 'TAG'.*mean 'comgas'"):
        network(grid(), with_rows("point_rules", *rules))


def test_suspect_days_and_missing_months_are_not_read_as_gas_or_as_zero():
    flows = grid(point("NTS", "exit", "Betim", 0.1, "MG"))
    suzano = flows["point"] == "Suzano"
    flows.loc[suzano & (flows["date"] == "2021-02-03"), ["flow_mcmd", "suspect"]] = [100, True]
    month = flows["date"].dt.month
    tables, warnings = network(
        flows[~(suzano & (month == 5)) & ~((flows["operator"] == "TBG") & (month == 12))]
    )
    assert by_month(tables["agent_flows"], "ldc", "agent")["comgas"].tolist() == [10] * 12
    assert told(warnings, "point_has_gaps") == [{"point": "'Suzano' (NTS Suzano)", "months": ["2021-05-01"]}]
    assert told(warnings, "bad_spell") == [{"months": ["2021-12-01"], "finding": "finding_absent"}]


def test_flows_without_a_hub_are_refused():
    with pytest.raises(InputError, match=r"no month with TBG.*hub_fees"):
        network(grid().query("operator != 'TBG'"))


def test_real_points_give_the_published_figures(real_raw):
    tables, _ = estimated(real_raw)
    points, flows = tables["point_classes"], tables["agent_flows"]
    assert len(points) == 262
    assert points.loc[points["kind"] == "refinery", "mean_mcmd"].sum() == pytest.approx(10.1, abs=0.05)
    assert row(tables, "UTE CHESF")["point_class"] == "ldc"
    months = pd.to_datetime(["2021-01", "2021-09", "2022-02", "2022-10"])
    for series, published in (
        (by_month(flows, "supply", "kind")["lng"], [20.31, 31.33, 11.81, 3.22]),
        (by_month(flows, "supply", "kind")["import"], [19.43, 22.77, 21.31, 17.53]),
        (net_flow(flows, "NTS", "TAG", ASSUMED), [7.04, -0.35, 4.35, 9.77]),
        (net_flow(flows, "NTS", "TBG", ASSUMED), [1.50, 0.21, -1.67, -1.88]),
    ):
        assert series[months].tolist() == pytest.approx(published, abs=0.006)
