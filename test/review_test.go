package test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const officeConfig = `version: 1
model:
  types: [user, team, doc, invoice]
  labels:
    member: [user -> team]
    views: [team -> doc, user -> doc, user -> doc with in-office]
    handles: [team -> invoice]
  conditions:
    in-office: {params: {network: string, address: ipaddress}, cel: address.in_cidr(network)}
relationships: [office.csv]
policy:
  principals:
    - {name: viewer, match: member? ; views}
    - {name: payer, match: member ; handles, unless: {from: object, path: ^allowed(pay), to: any}}
  rules:
    - {principal: viewer, object: "doc:*", actions: [read], effect: allow}
    - {principal: payer, object: "invoice:*", actions: [pay], effect: allow}
subject:
  - header: {type: user, name: X-User}
routes:
  - {match: "GET /docs/{id}", object: "doc:{id}", action: read}
  - {match: "POST /invoices/{id}/pay", object: "invoice:{id}", action: pay}
ext_authz: {listen: "127.0.0.1:0"}
api: {listen: "127.0.0.1:0", admin_token_file: admin.token}
decision_log: {file: decisions.log}
decision_timeout: 30s
` + forwardAuth

const officeRelationships = `from,label,to,expires,condition,params
user:ana,member,team:pay,,,
user:ben,member,team:pay,,,
user:cy,member,team:pay,2020-01-01,,
user:dee,views,doc:plan,,in-office,"{""network"": ""10.0.0.0/8""}"
team:pay,views,"doc:a,=b",,,
team:pay,handles,invoice:1,,,
team:art,views,doc:plan,,,
`

func office(t *testing.T) string {
	return Dir(t, map[string]string{"sidecar.yaml": officeConfig, "office.csv": officeRelationships, "admin.token": adminToken})
}

// variant writes new.yaml, which is the configuration with some replacements.
func variant(t *testing.T, dir string, pairs ...string) {
	OK(t, harness.WriteFiles(dir, map[string]string{"new.yaml": Must(harness.Rewrite(filepath.Join(dir, "sidecar.yaml"), pairs...))(t)}))
}

// ends runs a command, checks its status, and returns its standard output and its standard error.
func ends(t *testing.T, dir string, status int, args ...string) (rows, said string) {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd := exec.Command(binary, args...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = dir, append(os.Environ(), "GORACE=atexit_sleep_ms=0"), &stdout, &stderr
	if _ = cmd.Run(); cmd.ProcessState.ExitCode() != status {
		t.Fatalf("sidecar %s ended with %v, not %d:\n%s%s", args, cmd.ProcessState, status, &stdout, &stderr)
	}
	return stdout.String(), stderr.String()
}

// logged waits for so many lines of the office's decision log.
func logged(t *testing.T, dir string, count int) (lines []string) {
	Eventually(t, "the decisions are logged", func() bool {
		text := string(Must(os.ReadFile(filepath.Join(dir, "decisions.log")))(t))
		lines = strings.SplitAfter(text, "\n")
		return len(lines) > count
	})
	return lines[:count]
}

func TestAccessListsAndMarks(t *testing.T) {
	t.Parallel()
	dir := office(t)
	rows, said := ends(t, dir, 0, "access", "--subject", "user:*")
	Contains(t, said, "from the files alone", "1 of these depend")
	Contains(t, rows, "subject,action,object,depends_on\nuser:ana,pay,invoice:1,\nuser:ana,read,\"doc:a,=b\",\nuser:ben,pay,invoice:1,\nuser:ben,read,\"doc:a,=b\",\nuser:dee,read,doc:plan,condition in-office: ", "address")
	s := serve(t, dir)
	remote, _ := ends(t, dir, 0, "access", "--subject", "user:*", "--server", s.Address["api"])
	Equal(t, remote, rows)

	Equal(t, s.status("ana", "POST /invoices/1/pay"), http.StatusOK)
	rows, _ = ends(t, dir, 0, "access", "--object", "invoice:1", "--json", "--server", s.Address["api"])
	Equal(t, rows, "")
	_, said = ends(t, dir, 0, "access", "--action", "raed", "--subject", "user:anna")
	Contains(t, said, `did you mean "read"`, "user:anna is in no relationship")
	_, said = ends(t, dir, 1, "access", "--subject", "usr:*", "--server", s.Address["api"])
	Contains(t, said, "400", "usr")
	Contains(t, s.admin("GET /v1/access?limit=1", "").Body, `{"end":{"count":1,`, `"truncated":true`)

	variant(t, dir, "policy:\n", "policy:\n  work_budget: 2\n")
	_, said = ends(t, dir, 1, "access", "-c", "new.yaml")
	Contains(t, said, "budget")
}

func TestAccessRunsRegoAsFarAsItCanWithoutARequest(t *testing.T) {
	// Not parallel: a busy machine would outlast Rego's default timeout.
	dir := office(t)
	variant(t, dir, "subject:\n", "rego: {files: [check.rego]}\nsubject:\n")
	OK(t, harness.WriteFiles(dir, map[string]string{"check.rego": `package rppm
allow if not deny
deny if input.subject.id == "ben"
deny if {
	input.action.name == "pay"
	input.parsed_body.amount > 100
}
deny if {
	input.subject.id == "art"
	time.now_ns() < 0
}
`}))
	rows, _ := ends(t, dir, 0, "access", "-c", "new.yaml")
	Contains(t, rows, "user:ana,pay,invoice:1,Rego\n", "user:ana,read,\"doc:a,=b\",\n", "team:art,read,doc:plan,Rego\n")
	Lacks(t, rows, "user:ben,read")
}

func TestDiffSuitsAPullRequest(t *testing.T) {
	t.Parallel()
	dir := office(t)
	variant(t, dir, "decision_timeout: 30s", "decision_timeout: 20s")
	rows, _ := ends(t, dir, 0, "diff", "new.yaml")
	Equal(t, rows, "change,subject,action,object,depends_on\n")

	OK(t, harness.WriteFiles(dir, map[string]string{"next.csv": strings.NewReplacer("user:ben,member,team:pay", "user:ben,member,team:art", "10.0.0.0/8", "0.0.0.0/0").Replace(officeRelationships)}))
	variant(t, dir, "office.csv", "next.csv")
	rows, said := ends(t, dir, 1, "diff", "new.yaml")
	Contains(t, rows, "depends_on\nlost,user:ben,pay,invoice:1,\nlost,user:ben,read,\"doc:a,=b\",\ngained,user:ben,read,doc:plan,\nchanged,user:dee,read,doc:plan,condition in-office")
	Contains(t, said, "1 gained, 2 lost, 1 changed", "gained 1: user read doc")
	variant(t, dir, "address.in_cidr(network)", `"!address.in_cidr(network)"`)
	rows, _ = ends(t, dir, 1, "diff", "new.yaml")
	Contains(t, rows, "changed,user:dee")
	variant(t, dir, "actions: [read]", `actions: ["*"]`)
	rows, _ = ends(t, dir, 1, "diff", "new.yaml")
	Contains(t, rows, "gained,team:art,*,doc:plan,\n")
	variant(t, dir, "member? ; views", "membr? ; views")
	for _, args := range [][]string{{"new.yaml"}, {"absent.yaml"}, {}, {"sidecar.yaml", "--subject", ""}} {
		ends(t, dir, 2, append([]string{"diff"}, args...)...)
	}

	// The new policy reads history that the running one does not, and must not make the store think that anyone does.
	s := serve(t, dir)
	s.admin("POST /v1/relationships", `{"add": [{"from": "user:eve", "label": "member", "to": "team:art"}]}`)
	Equal(t, s.status("eve", "GET /docs/plan"), http.StatusOK)
	before := s.admin("GET /v1/export", "").Body
	variant(t, dir, "match: member? ; views}", "match: member? ; views, unless: allowed(read)}")
	rows, _ = ends(t, dir, 1, "diff", "new.yaml", "--server", s.Address["api"])
	Contains(t, rows, "depends_on\nchanged,user:dee,read,doc:plan,", "\nlost,user:eve,read,doc:plan,\n")
	paste := func(text string) harness.Reply {
		return s.admin("POST /v1/diff?subject=user:eve", string(Must(json.Marshal(map[string]string{"config": text}))(t)))
	}
	text := string(Must(os.ReadFile(filepath.Join(dir, "new.yaml")))(t))
	Contains(t, paste(strings.Replace(text, "office.csv", "absent.csv", 1)).Body, `{"change":"lost","subject":"user:eve","action":"read","object":"doc:plan"}`, `"lost":1`)
	Equal(t, s.admin("GET /v1/export", "").Body, before)
	for text, fault := range map[string]string{
		"policy:\n  principals: [{name: p, match: membr}]":                                       "config:2:",
		"policy:\n  principals: [{name: '${PATH}', match: self}]":                                "${PATH}",
		strings.Replace(text, "    member: [user -> team]\n", "    member: [team -> team]\n", 1): "does not admit",
		"": "needs the section",
	} {
		reply := paste(text)
		Equal(t, reply.Status, http.StatusBadRequest)
		Contains(t, reply.Body, fault)
	}
}

func TestListsShowGrantsOnEntitiesThatNobodyHasHeardOf(t *testing.T) {
	t.Parallel()
	dir := office(t)
	variant(t, dir, "types: [user,", "types: [report, user,", "  rules:\n",
		"    - {name: clerk, match: {path: member, to: \"team:pay\"}}\n  rules:\n    - {principal: clerk, object: \"report:*\", actions: [delete], effect: allow}\n")
	rows, _ := ends(t, dir, 0, "access", "-c", "new.yaml", "--action", "delete")
	Equal(t, rows, "subject,action,object,depends_on\nuser:ana,delete,report:*,\nuser:ben,delete,report:*,\n")
	rows, _ = ends(t, dir, 1, "diff", "new.yaml")
	Contains(t, rows, "\ngained,user:ana,delete,report:*,\n")

	OK(t, harness.WriteFiles(dir, map[string]string{"office.csv": officeRelationships + "team:pay,handles,invoice:*,,,\n"}))
	_, said := ends(t, dir, 0, "access")
	Contains(t, said, "invoice:* has relationships or history of its own")
	Lacks(t, said, "report:*")
}

func TestReplayGathersEachConfigurationsOwnHistory(t *testing.T) {
	t.Parallel()
	dir := office(t)
	s := serve(t, dir)
	for _, user := range []string{"ana", "ben", "", "dee"} {
		s.status(user, "POST /invoices/1/pay")
	}
	lines := logged(t, dir, 4)
	variant(t, dir, "decision_timeout: 30s", "decision_timeout: 20s")
	_, said := ends(t, dir, 0, "replay", "new.yaml", "decisions.log", "--server", s.Address["api"])
	Contains(t, said, "replayed 3 requests: 0 gained, 0 lost", "1 logged requests were not replayed")
	Lacks(t, said, "otherwise than the log")

	// Without Ana, Ben's payment is the first.
	OK(t, harness.WriteFiles(dir, map[string]string{"next.csv": strings.Replace(officeRelationships, "user:ana,member,team:pay,,,\n", "", 1)}))
	variant(t, dir, "office.csv", "next.csv")
	var zipped bytes.Buffer
	zip := gzip.NewWriter(&zipped)
	Must(zip.Write([]byte(lines[0])))(t)
	OK(t, zip.Close())
	OK(t, harness.WriteFiles(dir, map[string]string{
		"old.gz": zipped.String(), "mixed.log": "\ufefflevel=INFO msg=ready\r\nstdout F " + strings.Join(lines[1:], "") + lines[0][:40],
		"damaged.log": lines[0][:60] + "\n" + lines[1], "empty.log": "", "recoded.log": strings.Replace(lines[0], "user:ana", "user:zo\xeb", 1),
	}))
	for _, args := range [][]string{{"decisions.log"}, {"mixed.log", "old.gz", "--server", s.Address["api"]}} {
		rows, _ := ends(t, dir, 1, append([]string{"replay", "new.yaml"}, args...)...)
		Contains(t, rows, "\nlost,user:ana,pay,invoice:1,20", ",permit,not-applicable,\ngained,user:ben,pay,invoice:1,20")
		Equal(t, strings.Count(rows, "\n"), 3)
	}
	for log, fault := range map[string]string{"damaged.log": "damaged.log:1:", "empty.log": "empty", "recoded.log": "not UTF-8", "office.csv": "holds no decision", "absent.log": "absent.log"} {
		_, said := ends(t, dir, 2, "replay", "new.yaml", log)
		Contains(t, said, fault)
	}
}

func TestExplainSaysWhyNot(t *testing.T) {
	t.Parallel()
	dir := office(t)
	s := describe(serve(t, dir))
	explain := func(status int, args ...string) string {
		t.Helper()
		text, _ := ends(t, dir, status, append([]string{"explain", "--server", s.Address["api"]}, args...)...)
		if len(args) == 3 {
			s.call(adminToken, "POST /v1/explain", fmt.Sprintf(`{"subject": %q, "action": %q, "object": %q, "since": "2020-01-01T00:00:00Z"}`, args[0], args[1], args[2]))
		}
		return text
	}
	Contains(t, explain(1, "user:anna", "pay", "invoice:1"), "user:anna is unknown", "did you mean user:ana?")
	Contains(t, explain(1, "user:cy", "pay", "invoice:1"), "user:cy member team:pay would lead on, but it expired at 2020-01-01")
	Contains(t, explain(1, "user:ana", "read", "doc:plan"), "missed viewer", "from user:ana it reaches doc:a,=b, team:pay", "back from doc:plan it reaches team:art")
	Contains(t, explain(1, "user:dee", "read", "doc:plan", "--context", `{"address": "192.0.2.1"}`), "its condition in-office is false")
	Equal(t, s.status("ana", "POST /invoices/1/pay"), http.StatusOK)
	Contains(t, explain(1, "user:ben", "pay", "invoice:1"), "barred by unless: ^allowed(pay)", "history: user:ana allowed(pay) invoice:1, since 20")

	// Both links of Eve's walk go, and others that have nothing to do with it come.
	const links = `[{"from": "user:eve", "label": "member", "to": "team:new"}, {"from": "team:new", "label": "views", "to": "doc:plan"}]`
	s.admin("POST /v1/relationships", `{"add": `+links+`}`)
	Equal(t, s.status("eve", "GET /docs/plan"), http.StatusOK)
	s.admin("POST /v1/relationships", `{"remove": `+links+`, "add": [{"from": "user:eve", "label": "views", "to": "doc:other"}, {"from": "user:zed", "label": "member", "to": "team:new"}]}`)
	var line struct {
		ID string `json:"decision_id"`
	}
	OK(t, json.Unmarshal([]byte(logged(t, dir, 2)[1]), &line))
	then, rest, _ := strings.Cut(explain(0, "--decision", line.ID), "TODAY")
	today, since, _ := strings.Cut(rest, "SINCE THEN")
	Contains(t, then, "permit: user:eve read doc:plan", "principals: viewer")
	Contains(t, today, "not those of the logged decision", "not-applicable: user:eve read doc:plan")
	Contains(t, since, "remove user:eve member team:new by admin", "remove team:new views doc:plan by admin", "are the same")
	Lacks(t, since, "add ")
	explain(2, "--decision", "0123")

	s.admin("POST /v1/relationships", `{"add": [{"from": "user:old", "label": "member", "to": "team:art", "expires": "2020-01-01"}]}`)
	s.Stop(syscall.SIGINT)
	s = describe(serve(t, dir))
	Eventually(t, "the expired edge is swept", func() bool { return strings.Contains(s.Log(), "removed expired") })
	Contains(t, explain(1, "user:old", "read", "doc:plan"), "user:old member team:art had expired")
}
