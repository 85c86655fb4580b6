package test

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// spell expands a short form of an AuthZEN body.
var spell = strings.NewReplacer(
	"ALICE", `"subject": {"type": "user", "id": "alice"}`, "BOB", `"subject": {"type": "user", "id": "bob"}`,
	"ADMIN", `"subject": {"type": "user", "id": "bob", "properties": {"role": "admin"}}`, "USERS", `"subject": {"type": "user"}`,
	"READ", `"action": {"name": "read"}`, "WRITE", `"action": {"name": "write"}`,
	"FIRST", `"resource": {"type": "record", "id": "record-1"}`, "RECORDS", `"resource": {"type": "record"}`,
	"ARCHIVED", `"resource": {"type": "record", "id": "record-2", "properties": {"status": "archived"}}`,
	"CONTEXT", `"context": {"ip": "192.0.2.1"}`,
).Replace

type authzenReply struct {
	Decision    *bool
	Evaluations []authzenReply
	Results     []struct{ Type, ID, Name string }
	Page        struct {
		NextToken string `json:"next_token"`
	}
}

// summary is "true", "false true" or "user:alice user:bob", as the reply has it.
func (r authzenReply) summary() string {
	var words []string
	if r.Decision != nil {
		words = append(words, fmt.Sprint(*r.Decision))
	}
	for _, item := range r.Evaluations {
		words = append(words, item.summary())
	}
	for _, found := range r.Results {
		words = append(words, strings.Trim(found.Type+":"+found.ID, ":")+found.Name)
	}
	return strings.Join(words, " ")
}

func serveAuthZEN(t *testing.T) described {
	dir := Dir(t, map[string]string{"admin.token": adminToken, "decide.token": decideToken})
	OK(t, os.CopyFS(dir, os.DirFS("testdata/authzen")))
	return describe(serve(t, dir))
}

func TestAuthZENCertification(t *testing.T) {
	t.Parallel()
	s := serveAuthZEN(t)
	semantic := func(name string) string {
		return `{BOB, FIRST, "options": {"evaluations_semantic": "` + name + `", "other": 1}, "evaluations": [{WRITE}, {READ}, {WRITE}]}`
	}
	for path, cases := range map[string][][2]string{
		"evaluation": {
			{`{ALICE, READ, FIRST}`, "true"}, {`{ALICE, WRITE, FIRST}`, "true"}, {`{BOB, READ, FIRST}`, "true"}, {`{BOB, WRITE, FIRST}`, "false"},
			{`{ALICE, READ, FIRST, CONTEXT, "later": {"field": [1]}}`, "true"},
			{`{ALICE, WRITE, ARCHIVED}`, "false"}, {`{ADMIN, WRITE, ARCHIVED}`, "true"},
			{`{ALICE, WRITE, "resource": {"type": "record", "id": "record-1", "properties": {"status": "archived", "x": null}}}`, "false"},
			{`{ALICE, FIRST, "action": {"name": "delete", "properties": {"soft": true}}}`, "true"},
			{`{ALICE, FIRST, "action": {"name": "delete", "properties": {"soft": false}}}`, "false"},
			{`{READ, FIRST, "subject": {"type": "robot", "id": "alice"}}`, "false"},
			{`{READ, FIRST}`, "400"}, {`{ALICE, FIRST}`, "400"}, {`{ALICE, READ}`, "400"}, {`{USERS, READ, FIRST}`, "400"}, {`{ALICE, READ, RECORDS}`, "400"},
			{`{READ, FIRST, "subject": {"id": "alice"}}`, "400"}, {`{ALICE, READ, "resource": {"id": "record-1"}}`, "400"}, {`{ALICE, FIRST, "action": {}}`, "400"},
			{`{READ, FIRST, "subject": "alice"}`, "400"}, {`{ALICE, FIRST, "action": {"name": 7}}`, "400"}, {`{ALICE, READ, FIRST`, "400"}, {``, "400"}, {`null`, "400"},
			{`{READ, FIRST, "subject": {"type": "user", "id": "eve", "ID": "alice"}}`, "400"}, {`{READ, FIRST, "subject": {"type": "user", "id": "\ud800"}}`, "400"},
			{`{READ, FIRST, "subject": {"type": "user:a", "id": "b"}}`, "false"}, {`{ALICE, READ, FIRST, "context": {"dry_run": "yes"}}`, "400"},
		},
		"evaluations": {
			{`{BOB, FIRST, "evaluations": [{READ}, {WRITE}]}`, "true false"},
			{`{ALICE, WRITE, CONTEXT, "evaluations": [{FIRST}, {ARCHIVED, CONTEXT}]}`, "true false"},
			{`{WRITE, ARCHIVED, "evaluations": [{ALICE}, {ADMIN}]}`, "false true"},
			{`{"evaluations": [{ALICE, READ, FIRST}, {BOB, WRITE, FIRST}]}`, "true false"},
			{`{ALICE, WRITE, RECORDS, "evaluations": [{"resource": {"id": "record-1"}}, {FIRST}]}`, "false true"},
			{`{ADMIN, WRITE, ARCHIVED, "evaluations": [{ALICE}, {"subject": {"id": ""}}]}`, "false false"},
			{`{ALICE, READ, "evaluations": [{FIRST}, {}, {"resource": 7}, {FIRST}]}`, "true false false true"},
			{`{ALICE, READ, FIRST}`, "true"}, {`{ALICE, READ, FIRST, "evaluations": []}`, "true"},
			{semantic("execute_all"), "false true false"}, {semantic("deny_on_first_deny"), "false"}, {semantic("permit_on_first_permit"), "false true"}, {semantic("some"), "400"},
			{`{ALICE, READ, FIRST, "evaluations": [{}` + strings.Repeat(",{}", 1000) + `]}`, "413"},
		},
		"search/subject": {
			{`{USERS, READ, FIRST, CONTEXT}`, "user:alice user:bob"}, {`{BOB, WRITE, FIRST}`, "user:alice"}, {`{USERS, WRITE, ARCHIVED}`, "user:bob"},
			{`{READ, FIRST, "subject": {"type": "robot"}}`, ""}, {`{USERS, FIRST}`, "400"}, {`{USERS, READ, RECORDS}`, "400"},
		},
		"search/resource": {
			{`{ALICE, READ, RECORDS}`, "record:record-1 record:record-2"}, {`{ALICE, WRITE, RECORDS}`, "record:record-1"}, {`{ADMIN, WRITE, RECORDS}`, "record:record-2"},
			{`{READ, RECORDS}`, "400"}, {`{USERS, READ, RECORDS}`, "400"}, {`{ALICE, READ, RECORDS, "page": {"token": "made up"}}`, "400"},
		},
		"search/action": {
			{`{ALICE, FIRST, CONTEXT}`, "read write"}, {`{ADMIN, ARCHIVED}`, "read write"}, {`{FIRST, "subject": {"type": "user", "id": "nobody"}}`, ""}, {`{ALICE}`, "400"},
		},
	} {
		for _, c := range cases {
			reply := s.call(decideToken, "POST /access/v1/"+path, spell(c[0]), "X-Request-ID", "r-1")
			got := fmt.Sprint(reply.Status)
			if reply.Status == http.StatusOK {
				got = decode[authzenReply](t, reply).summary()
			}
			if got != c[1] || reply.Header.Get("X-Request-ID") != "r-1" {
				t.Errorf("%s %.200s: got %q; want %q\n%.300s", path, c[0], got, c[1], reply.Body)
			}
		}
	}
	Equal(t, s.call(decideToken, "POST /access/v1/evaluation", spell(`{ALICE, READ, FIRST}`), "Content-Type", "text/plain").Status, http.StatusBadRequest)

	first := decode[authzenReply](t, s.call(decideToken, "POST /access/v1/search/subject", spell(`{USERS, READ, FIRST, "page": {"limit": 1}}`)))
	next := `, "page": {"token": "` + first.Page.NextToken + `"}}`
	second := decode[authzenReply](t, s.call(decideToken, "POST /access/v1/search/subject", spell(`{USERS, READ, FIRST`)+next))
	Equal(t, []string{first.summary(), second.summary(), second.Page.NextToken}, []string{"user:alice", "user:bob", ""})
	Equal(t, s.call(decideToken, "POST /access/v1/search/subject", spell(`{USERS, WRITE, FIRST`)+next).Status, http.StatusBadRequest)

	base := "http://" + s.Address["api"]
	for key, url := range decode[map[string]string](t, s.call("", "GET /.well-known/authzen-configuration", "")) {
		if key == "policy_decision_point" {
			Equal(t, url, base)
		} else {
			Equal(t, Must(harness.Call(http.MethodPost, url, spell(`{ALICE, READ, FIRST}`), "Authorization", "Bearer "+decideToken))(t).Status, http.StatusOK)
		}
	}
}
