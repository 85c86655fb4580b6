"""Drives MLflow's own client, as several users, through the example's configuration.

PROXY is the address of the front end, and SERVER that of MLflow behind it. TOKENS has each user's token, as JSON.
Several copies share one server, so every name starts with PREFIX.
"""

import hashlib
import itertools
import json
import os
import random
import tempfile
import types
import unittest
import uuid
from pathlib import Path

import mlflow
import requests
from mlflow.entities import Dataset, DatasetInput, LoggedModelInput, Metric, Param, RunTag, ViewType
from mlflow.exceptions import MlflowException

PROXY, SERVER, PREFIX = os.environ["PROXY"], os.environ["SERVER"], os.environ["PREFIX"]
TOKENS = json.loads(os.environ["TOKENS"])
API, FILES = "/api/2.0/mlflow/", "/api/2.0/mlflow-artifacts/artifacts"

mlflow.set_tracking_uri(PROXY)
client = mlflow.MlflowClient()


def be(user):
    os.environ["MLFLOW_TRACKING_TOKEN"] = TOKENS[user]


def call(method, target, body=None, base=PROXY):
    """Sends what the client would not. The target goes as it is written."""
    headers = {"Authorization": "Bearer " + os.environ["MLFLOW_TRACKING_TOKEN"]}
    request = requests.Request(method, base, json=body, headers=headers).prepare()
    request.url = base + target
    with requests.Session() as session:
        return session.send(request, timeout=90)


def new_name():
    return PREFIX + uuid.uuid4().hex[:8]


def double(model_input: list[int]) -> list[int]:
    return [2 * number for number in model_input]


def work(user, **model_options):
    """Makes an experiment, and in it a run with a metric, a file and a model."""
    be(user)
    experiment = mlflow.set_experiment(new_name())
    with mlflow.start_run() as run:
        mlflow.log_metric("loss", 0.25)
        mlflow.log_text("secret of " + user, "notes/plan.txt")
        model = mlflow.pyfunc.log_model(name="net", python_model=double, pip_requirements=["mlflow"], **model_options)
    return types.SimpleNamespace(id=experiment.experiment_id, name=experiment.name, run=run.info.run_id, model=model.model_id)


class Case(unittest.TestCase):
    def refused(self, function, *args, **options):
        with self.assertRaisesRegex(MlflowException, "PERMISSION_DENIED"):
            function(*args, **options)

    def expect(self, status, method, target, body=None):
        reply = call(method, target, body)
        self.assertEqual(reply.status_code, status, f"{method} {target} {body}: {reply.text}")
        return reply


class Sharing(Case):
    def test_the_creator_owns_an_experiment_and_shares_it(self):
        hers = work("ana")
        plan = f"runs:/{hers.run}/notes/plan.txt"
        for user in ("ben", "sci"):
            be(user)
            self.refused(client.get_experiment, hers.id)
            self.refused(client.get_run, hers.run)
            self.refused(client.get_logged_model, hers.model)
            self.expect(403, "GET", f"{FILES}/{hers.id}/{hers.run}/artifacts/notes/plan.txt")
            self.expect(403, "PUT", f"/sharing/experiments/{hers.id}/views?user={user}")

        be("ana")
        self.expect(204, "PUT", f"/sharing/experiments/{hers.id}/edits?user=ben")
        self.expect(204, "PUT", f"/sharing/experiments/{hers.id}/views?group=science")
        be("sci")
        self.assertEqual(mlflow.artifacts.load_text(plan), "secret of ana")
        self.assertEqual([m.value for m in client.get_metric_history(hers.run, "loss")], [0.25])
        self.refused(client.log_param, hers.run, "rate", 1)
        self.refused(client.create_run, hers.id)
        self.expect(403, "PUT", f"{FILES}/{hers.id}/{hers.run}/artifacts/new.txt", "text")
        be("ben")
        client.log_param(hers.run, "rate", 1)
        his_run = client.create_run(hers.id).info.run_id
        self.refused(client.delete_experiment, hers.id)
        self.expect(403, "PUT", f"/sharing/experiments/{hers.id}/views?user=eve")

        be("ana")
        self.expect(204, "DELETE", f"/sharing/experiments/{hers.id}/edits?user=ben")
        client.get_run(his_run)
        be("ben")
        self.refused(client.get_run, his_run)
        # The Go test asks who may read this one.
        print(hers.id)

    def test_set_experiment_tells_a_stranger_only_that_the_name_is_taken(self):
        be("ana")
        hers = mlflow.set_experiment(new_name())
        self.assertEqual(mlflow.set_experiment(hers.name).experiment_id, hers.experiment_id)
        be("eve")
        self.assertIsNone(mlflow.set_experiment(hers.name))
        with self.assertRaisesRegex(MlflowException, "RESOURCE_ALREADY_EXISTS"):
            client.create_experiment(hers.name)

        def look_up(name):
            reply = self.expect(404, "GET", API + "experiments/get-by-name?experiment_name=" + name)
            return sorted(reply.headers), len(reply.text), reply.json()["error_code"]

        self.assertEqual(look_up(hers.name), look_up(new_name()))


class Tracking(Case):
    mine: types.SimpleNamespace

    @classmethod
    def setUpClass(cls):
        cls.mine = work("ana")

    def setUp(self):
        be("ana")

    def test_the_owner_can_use_each_call(self):
        experiment = client.create_experiment(new_name(), tags={"a": "1"})
        client.set_experiment_tag(experiment, "b", "2")
        client.delete_experiment_tag(experiment, "a")
        client.rename_experiment(experiment, new_name())
        client.delete_experiment(experiment)
        client.restore_experiment(experiment)
        self.assertEqual(client.get_experiment(experiment).tags, {"b": "2"})

        run = client.create_run(experiment, tags={"a": "1"}, run_name="first").info.run_id
        model = client.create_logged_model(experiment, source_run_id=run, params={"a": "1"}, tags={"a": "1"}).model_id
        client.set_tag(run, "b", "2")
        client.delete_tag(run, "a")
        client.log_metric(run, "loss", float("nan"), model_id=model, dataset_name="iris", dataset_digest="d")
        client.log_batch(run, [Metric("fit", 1, 1, 1, model_id=model, run_id=run), Metric("age", 1, 1, 1)])
        client.log_inputs(run, [DatasetInput(Dataset("iris", "d", "local", "{}"))], [LoggedModelInput(model)])
        client.log_text(run, "draft", "a b/ü.txt")
        self.assertEqual([file.path for file in client.list_artifacts(run, "a b")], ["a b/ü.txt"])
        self.expect(200, "DELETE", f"{FILES}/{experiment}/{run}/artifacts/a%20b")
        self.assertEqual(client.list_artifacts(run), [])
        client.delete_run(run)
        client.restore_run(run)

        client.log_model_params(model, {"b": "2"})
        client.set_logged_model_tags(model, {"b": "2"})
        client.delete_logged_model_tag(model, "a")
        self.assertEqual({m.key for m in client.get_logged_model(model).metrics}, {"loss", "fit"})
        client.delete_logged_model(model)

    def test_a_batch_of_more_than_a_mebibyte(self):
        # JSON takes six bytes for each of these letters.
        params = [Param(f"p{i}", "é" * 6000) for i in range(50)]
        client.log_batch(self.mine.run, [Metric("m", i, 1, i) for i in range(800)], params, [RunTag("a", "1")])
        self.assertEqual(len(client.get_run(self.mine.run).data.params), 50)

    def test_a_file_longer_than_any_buffer(self):
        content = random.Random(1).randbytes(20 << 20)
        # The client asks for an upload in parts, which a folder as the store does not offer, and then sends the file whole.
        os.environ.update(MLFLOW_ENABLE_PROXY_MULTIPART_UPLOAD="true", MLFLOW_MULTIPART_UPLOAD_MINIMUM_FILE_SIZE=str(10 << 20))
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "big").write_bytes(content)
            client.log_artifact(self.mine.run, Path(folder, "big"))
            copy = client.download_artifacts(self.mine.run, "big", tempfile.mkdtemp(dir=folder))
            self.assertEqual(hashlib.sha256(Path(copy).read_bytes()).digest(), hashlib.sha256(content).digest())
        be("eve")
        place = f"{self.mine.id}/{self.mine.run}/artifacts"
        self.expect(403, "POST", f"/api/2.0/mlflow-artifacts/mpu/create/{place}", {"path": "big", "num_parts": 2})
        self.expect(403, "GET", f"/api/2.0/mlflow-artifacts/presigned/{place}/big")


class Searches(Case):
    def test_experiments_come_in_full_pages_and_hide_the_rest(self):
        mine = []
        for _ in range(3):
            be("dee")
            mine.append(client.create_experiment(new_name()))
            be("ana")
            for _ in range(2):
                client.create_experiment(new_name(), tags={"deal": "merger"})

        be("dee")
        first = client.search_experiments(max_results=2)
        second = client.search_experiments(max_results=2, page_token=first.token)
        self.assertEqual([len(first), len(second), bool(second.token)], [2, 1, False])
        self.assertCountEqual([e.experiment_id for e in first + second], mine)
        client.delete_experiment(mine[0])
        self.assertEqual([e.experiment_id for e in client.search_experiments(ViewType.DELETED_ONLY)], mine[:1])
        self.expect(400, "POST", API + "experiments/search", {"filter": "name = 'a' OR tags.deal = 'merger'", "max_results": 1})
        # MLflow stops reading at the bad value. Had it missed the sidecar's filter, the token would tell of ana's experiments.
        unread = self.expect(200, "POST", API + "experiments/search", {"max_results": 2, "order_by": [5], "filter": ""})
        self.assertNotIn("next_page_token", unread.json())

        for user in ("dee", "new"):
            be(user)
            for guess in ("merger", "sale"):
                reply = self.expect(200, "POST", API + "experiments/search", {"filter": f"tags.deal = '{guess}'", "max_results": 1})
                self.assertEqual(reply.json(), {})
        self.assertEqual(client.search_registered_models(), [])
        for search in (client.search_registered_models, client.search_model_versions):
            with self.assertRaisesRegex(MlflowException, "INVALID_PARAMETER_VALUE"):
                search("name LIKE 'a%'")

    def test_a_search_across_experiments_needs_each(self):
        hers, first, second = work("ana"), work("ben"), work("ben")
        both = [first.id, second.id]
        self.assertCountEqual([run.info.run_id for run in client.search_runs(both)], [first.run, second.run])
        self.assertCountEqual([model.model_id for model in client.search_logged_models(both)], [first.model, second.model])
        self.assertEqual(client.search_runs(both, "metrics.loss > 1"), [])
        self.assertEqual(client.search_runs(both, f"run_id = '{hers.run}'"), [])
        self.refused(client.search_runs, [first.id, hers.id])
        self.refused(client.search_logged_models, [first.id, hers.id])

    def test_a_wall_parts_two_clients_and_a_refused_search_raises_none(self):
        acme, globex = work("ana"), work("ben")
        for owner, experiment, name in (("ana", acme, "acme"), ("ben", globex, "globex")):
            be(owner)
            self.expect(204, "PUT", f"/sharing/experiments/{experiment.id}/views?user=cho")
            self.expect(403, "PUT", f"/clients/{name}/experiments/{experiment.id}")
            be("law")
            self.expect(204, "PUT", f"/clients/{name}/experiments/{experiment.id}")

        be("cho")
        self.assertEqual(len(client.search_experiments()), 2)
        self.refused(client.search_runs, [acme.id, globex.id])
        self.refused(client.search_runs, [acme.id, "0"])
        self.assertEqual(len(client.search_runs([globex.id])), 1)
        self.refused(client.get_run, acme.run)
        self.refused(client.get_logged_model, acme.model)
        self.expect(403, "GET", f"{FILES}/{acme.id}/{acme.run}/artifacts/notes/plan.txt")
        self.assertIsNone(client.get_experiment_by_name(acme.name))
        self.assertEqual([e.experiment_id for e in client.search_experiments()], [globex.id])


class Registry(Case):
    def test_whoever_logged_a_version_cannot_promote_it(self):
        name = new_name()
        hers = work("ana", registered_model_name=name)
        self.refused(client.set_registered_model_alias, name, "champion", "1")
        self.refused(client.transition_model_version_stage, name, "1", "Production")
        for spelling in ("01", "+1", " 1", "1.0"):
            self.expect(403, "POST", API + "registered-models/alias", {"name": name, "alias": "champion", "version": spelling})
        self.expect(403, "PUT", f"{FILES}/{hers.id}/models/{hers.model}/artifacts/MLmodel", "swapped")
        self.expect(403, "PUT", f"{FILES}/{hers.id}/%256dodels/{hers.model}/artifacts/MLmodel", "swapped")
        self.expect(403, "DELETE", f"{FILES}/{hers.id}/models/{hers.model}/artifacts/MLmodel")

        be("ben")
        self.refused(client.set_registered_model_alias, name, "champion", "1")
        self.refused(client.search_model_versions, f"name = '{name}'")
        self.assertNotIn(name, [model.name for model in client.search_registered_models()])
        be("ana")
        self.expect(204, "PUT", f"/sharing/models/{name}/edits?user=ben")
        self.expect(204, "PUT", f"/sharing/experiments/{hers.id}/edits?user=ben")
        be("ben")
        self.assertIn(name, [model.name for model in client.search_registered_models()])
        client.set_registered_model_alias(name, "champion", "1")
        self.assertEqual(mlflow.pyfunc.load_model(f"models:/{name}@champion").predict([21]), [42])

        # Ben registers Ana's files again. Now neither may promote them.
        mlflow.register_model(f"models:/{hers.model}", name)
        for user in ("ben", "ana"):
            be(user)
            self.refused(client.set_registered_model_alias, name, "champion", "2")
        self.assertEqual(len(client.search_model_versions(f"name = '{name}'")), 2)

        client.update_registered_model(name, "A net")
        client.update_model_version(name, "2", "The same net")
        client.set_registered_model_tag(name, "a", "1")
        client.delete_registered_model_tag(name, "a")
        client.set_model_version_tag(name, "2", "a", "1")
        client.delete_model_version_tag(name, "2", "a")
        client.delete_registered_model_alias(name, "champion")
        client.delete_model_version(name, "2")
        self.assertEqual([version.version for version in client.get_latest_versions(name)], ["1"])

        # The name passes to a stranger, with none of its old rights.
        client.delete_registered_model(name)
        work("eve", registered_model_name=name)
        for user in ("ana", "ben"):
            be(user)
            self.refused(client.get_model_version, name, "1")
            self.refused(client.set_registered_model_alias, name, "champion", "1")


class SecondIds(Case):
    """Eve names something of her own where a route looks, and something of Ana's elsewhere."""

    registered: str
    hers: types.SimpleNamespace
    mine: types.SimpleNamespace

    @classmethod
    def setUpClass(cls):
        cls.registered = new_name()
        cls.hers, cls.mine = work("ana"), work("eve", registered_model_name=cls.registered)

    def setUp(self):
        be("eve")

    def test_reading(self):
        hers, mine = self.hers, self.mine
        self.assertEqual(self.expect(200, "GET", f"/get-artifact?run_uuid={mine.run}&path=notes/plan.txt").text, "secret of eve")
        for status, method, target, body, sign in (
            (400, "GET", f"/get-artifact?run_uuid={mine.run}&run_id={hers.run}&path=notes/plan.txt", None, "secret of ana"),
            (400, "GET", f"{API}runs/get?run_id={hers.run}&run_id={mine.run}", None, hers.run),
            (400, "GET", f"{API}runs/get", {"run_id": hers.run}, hers.run),
            (403, "GET", f"/ajax-api/2.0/mlflow/runs/get?run_id={hers.run}", None, hers.run),
            (403, "GET", f"{API}experiments/get?experiment_id=0{hers.id}", None, hers.name),
            (403, "POST", f"{API}runs/search", {"experiment_ids": [mine.id, f" {hers.id}"]}, hers.run),
            (400, "POST", f"{API}runs/search", {"experimentIds": [hers.id]}, hers.run),
            (403, "GET", f"{FILES}?path={hers.id}/{hers.run}/artifacts", None, "notes"),
            (400, "GET", FILES, None, hers.id),
        ):
            with self.subTest(target):
                self.assertIn(sign, call(method, target, body, SERVER).text, "MLflow itself would not have answered")
                self.expect(status, method, target, body)

        query = f'query Q {{ mlflowGetRun(input: {{runId: "{hers.run}"}}) {{ run {{ data {{ metrics {{ key }} }} }} }} }}'
        self.expect(403, "POST", "/graphql", {"query": query, "variables": {"runId": mine.run}})

    def test_climbing_out_of_a_folder(self):
        hers, mine = self.hers, self.mine
        folder = f"{mine.id}/{mine.run}/artifacts"
        for (method, target), up, slash in itertools.product(
            [
                ("GET", f"{FILES}/{folder}/%s/plan.txt"),
                ("GET", f"{FILES}?path={folder}/%s"),
                ("GET", f"/get-artifact?run_id={mine.run}&path=%s/plan.txt"),
                ("PUT", f"{FILES}/{folder}/%s/plan.txt"),
            ],
            ["..", "%2e%2e", "%252e%252e", ".%09.", ".%2509.", "..%253F", "..%5C.."],
            ["/", "%2F", "%252F"],
        ):
            target %= slash.join([up, up, up, hers.id, hers.run, "artifacts", "notes"])
            self.assertNotRegex(call(method, target).text, 'secret of ana|"path": "plan.txt"', target)
        self.expect(403, "PUT", f"{FILES}/{hers.id}/{mine.run}/artifacts/litter", "text")
        be("ana")
        self.assertEqual(mlflow.artifacts.load_text(f"runs:/{hers.run}/notes/plan.txt"), "secret of ana")

    def test_writing(self):
        hers, mine = self.hers, self.mine
        metric = {"key": "planted", "value": 1, "timestamp": 1}
        run, version = {"run_id": mine.run}, {"name": self.registered, "model_id": mine.model}
        her_files = f"mlflow-artifacts:/{hers.id}/{hers.run}/artifacts"
        for status, target, body in (
            (403, "runs/log-metric", run | metric | {"model_id": hers.model}),
            (400, "runs/log-metric", run | metric | {"modelId": hers.model}),
            (400, "runs/log-metric", metric | {"run_uuid": mine.run, "run_id": hers.run}),
            (400, "runs/log-metric", metric | {"run_uuid": mine.run, "runId": hers.run}),
            (403, "runs/log-batch", run | {"metrics": [metric, metric | {"model_id": hers.model}]}),
            (400, "runs/log-batch", run | {"metrics": [metric, metric | {"modelId": hers.model}]}),
            (403, "runs/outputs", run | {"models": [{"model_id": hers.model, "step": 0}]}),
            (403, "logged-models", {"experiment_id": mine.id, "source_run_id": hers.run}),
            (400, f"logged-models/{mine.model}/params", {"model_id": hers.model, "params": []}),
            (400, "experiments/create", {"name": new_name(), "artifact_location": her_files}),
            (400, "model-versions/create", version | {"source": her_files}),
            (403, "model-versions/create", version | {"source": f"models:/{hers.model}"}),
            (400, "model-versions/create", version | {"source": f"models:/{mine.model}/../{hers.model}"}),
            (403, "registered-models/rename", {"name": self.registered, "new_name": new_name()}),
        ):
            with self.subTest(target):
                self.expect(status, "POST", API + target, body)
        be("ana")
        self.assertNotIn("planted", [m.key for m in client.get_logged_model(hers.model).metrics])


if __name__ == "__main__":
    unittest.main(warnings="ignore")
