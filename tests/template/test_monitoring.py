import json
import re

import pytest
from stack import FUNCTIONS, MONITORING, ROOT, STACK, STORES, mentions, of_type, properties

ALARMS = sorted(of_type(MONITORING, "AWS::CloudWatch::Alarm"))
BOARD = json.loads(properties(MONITORING, "Dashboard")["DashboardBody"]["Fn::Sub"])


@pytest.mark.parametrize("alarm", ALARMS)
def test_an_alarm_is_sent_shown_and_has_a_runbook(alarm):
    assert properties(MONITORING, alarm)["AlarmActions"] == [{"Ref": "Topic"}]
    assert f"${{{alarm}.Arn}}" in BOARD["widgets"][0]["properties"]["alarms"]
    assert f"\n### {alarm}\n" in (ROOT / "docs/operations.md").read_text()


def test_every_function_and_dead_letter_queue_is_watched():
    given = properties(STACK, "Monitoring")["Parameters"]
    for function in FUNCTIONS:
        (parameter,) = [name for name, value in given.items() if value == {"Ref": function}]
        assert mentions(properties(MONITORING, "FunctionErrors"), f'"Ref": "{parameter}"')
    for queue in of_type(STORES, "AWS::SQS::Queue").values():
        if policy := queue["Properties"].get("RedrivePolicy"):
            name, _ = policy["deadLetterTargetArn"]["Fn::GetAtt"]
            assert any(mentions(properties(MONITORING, alarm), f"{name}Name") for alarm in ALARMS)


@pytest.mark.parametrize("api", ["Gateway", "Admin"])
def test_an_apis_alarm_has_its_name(api):
    (dimension,) = properties(MONITORING, f"{api}ServerErrors")["Dimensions"]
    name = properties(STACK, f"{api}Api")["Name"]["Fn::Sub"]
    assert dimension["Value"]["Fn::Sub"] == name.replace("AWS::", "")


def test_each_of_our_metrics_is_one_that_the_code_writes():
    written = json.dumps(MONITORING).replace('\\"', '"')
    used = set(re.findall(r'"Tollgate", (?:"MetricName": )?"([\w.]+)"', written))
    series = (ROOT / "shared/src/metrics/series.rs").read_text()
    labels = "".join(
        (ROOT / path).read_text()
        for path in [
            "shared/src/event.rs",
            "functions/gateway-proxy/src/refusal.rs",
            "functions/gateway-proxy/src/dialect/complaint.rs",
            "functions/reconcile-cron/src/report.rs",
        ]
    )
    assert len(used) > 15
    for name, _, label in (metric.partition(".") for metric in used):
        assert f'"{name}"' in series
        assert not label or f'"{label}"' in labels
