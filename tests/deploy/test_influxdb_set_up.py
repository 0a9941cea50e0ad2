"""The shipped InfluxDB settings and deploy/influxdb/set_up.py, on a real InfluxDB."""

import stat

import httpx

from tests.support.deployed import ShippedInfluxDB


def test_each_user_may_do_its_job_and_no_more_and_a_second_run_only_mends(tmp_path):
    def ask(statement, login):
        return httpx.post(f"{influx.url}/query", data={"q": statement, "db": "firedamp"}, auth=login, trust_env=False)

    def write(login):
        return httpx.post(f"{influx.url}/write?db=firedamp", content="m v=1", auth=login, trust_env=False).status_code

    with ShippedInfluxDB(tmp_path) as influx:
        admin, service, grafana = map(influx.login, ("admin", "firedamp", "grafana"))
        assert len({admin[1], service[1], grafana[1]}) == 3
        assert stat.S_IMODE((influx.secrets / "influxdb-admin").stat().st_mode) == 0o600
        assert [write(login) for login in (None, grafana, service)] == [401, 403, 204]
        assert [ask("SELECT * FROM m", login).status_code for login in (None, service, grafana)] == [401, 403, 200]
        assert [ask("DROP MEASUREMENT m", login).status_code for login in (service, grafana)] == [403, 403]
        assert f"{400 * 24}h" in ask("SHOW RETENTION POLICIES", admin).text

        ask('ALTER RETENTION POLICY "autogen" ON "firedamp" DURATION 1000h', admin).raise_for_status()
        (influx.secrets / "influxdb-grafana").unlink()
        assert influx.set_up().returncode == 0
        assert write(service) == 204
        assert [ask("SELECT * FROM m", login).status_code for login in (grafana, influx.login("grafana"))] == [401, 200]
        assert "1000h" in ask("SHOW RETENTION POLICIES", admin).text

        for password, cure in (("another", "put the password of its user admin"), ("it's", "correct it")):
            (influx.secrets / "influxdb-admin").write_text(password)
            refused = influx.set_up()
            assert (refused.returncode, cure in refused.stderr) == (1, True)
    (influx.secrets / "influxdb-admin").write_text(admin[1])
    assert "start InfluxDB there" in influx.set_up("--wait", "0").stderr
