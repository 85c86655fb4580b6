package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

const labConfig = `version: 1
model:
  types: [user, group, exp]
  labels:
    member: [user -> group]
    owns: [user -> exp]
    reads: [group -> exp, "user:* -> exp"]
    reviews: [user -> exp]
    banned: [user -> exp]
relationships: [lab.csv]
policy:
  principals:
    - {name: owner, match: owns}
    - {name: reader, match: (member? ; reads) - banned}
    - {name: reviewer, match: [reviews, {path: member, to: "group:senior"}]}
    - {name: keeper, match: [{path: member, to: "group:ops"}, {path: member, to: "group:senior"}]}
  rules:
    - {principal: owner, object: "exp:*", actions: [read], effect: allow}
    - {principal: reader, object: "exp:*", actions: [read], effect: allow}
    - {principal: reviewer, object: "exp:*", actions: [read], effect: allow}
    - {principal: keeper, object: "exp:1", actions: [purge], effect: allow}
subject:
  - envoy_jwt: {type: user, payload_key: k, relationships: {claim: groups, label: member, type: group}}
ext_authz: {listen: "127.0.0.1:0"}
api: {listen: "127.0.0.1:0", admin_token_file: admin.token}
decision_timeout: 30s
`

const labRelationships = `from,label,to
user:ana,owns,exp:1
group:ds,reads,exp:1
group:ml,reads,exp:1
user:ben,member,group:ml
user:cy,reviews,exp:1
user:*,reads,exp:open
user:dee,banned,exp:open
user:eve,banned,exp:open
`

func TestAnAuditorCanTellAnOwnerFromAStranger(t *testing.T) {
	t.Parallel()
	dir := Dir(t, map[string]string{"sidecar.yaml": labConfig, "lab.csv": labRelationships, "admin.token": adminToken})
	s := serve(t, dir)

	t.Run("via", func(t *testing.T) {
		args := []string{"access", "--via", "--subject", "user:*", "--object", "exp:1"}
		rows, _ := ends(t, dir, 0, args...)
		Equal(t, rows, `subject,action,object,depends_on,via
user:*,purge,exp:1,the token,keeper: member group:ops and member group:senior
user:*,read,exp:1,the token,reader: member group:ds
user:*,read,exp:1,the token,reader: member group:ml
user:ana,read,exp:1,,owner: owns exp:1
user:ben,read,exp:1,,reader: member group:ml
user:cy,read,exp:1,the token,reviewer: member group:senior
`)
		remote, _ := ends(t, dir, 0, append(args, "--server", s.Address["api"])...)
		Equal(t, remote, rows)

		rows, _ = ends(t, dir, 0, "access", "--via", "--subject", "user:dee", "--action", "read", "--json")
		Equal(t, strings.Count(rows, "\n"), 2)
		Contains(t, rows, `"user:dee","action":"read","object":"exp:1","depends_on":"the token","via":"reader: member group:ds"}`)
		rows, _ = ends(t, dir, 0, "access", "--via", "--subject", "user:ana", "--object", "exp:open")
		Contains(t, rows, "user:ana,read,exp:open,,reader: user:* reads exp:open\n")
		Contains(t, s.admin("GET /v1/access?subject=user:dee", "").Body, `"object":"exp:1","depends_on":"the token"}`)
		Contains(t, s.admin("GET /v1/access?via=true&object=exp:1", "").Body, `"via":"reader: member group:ds"`)
		Equal(t, s.admin("GET /v1/access?via=yes", "").Status, http.StatusBadRequest)
		Equal(t, s.admin("POST /v1/diff?via=true", `{"config": "policy: {}"}`).Status, http.StatusBadRequest)
	})

	t.Run("except", func(t *testing.T) {
		search := func(id, more string) string {
			return s.admin("POST /access/v1/search/subject",
				`{"subject": {"type": "user"}, "action": {"name": "read"}, "resource": {"type": "exp", "id": "`+id+`"}`+more+`}`).Body
		}
		const both = `"context":{"except":[{"type":"user","id":"dee"},{"type":"user","id":"eve"}]}`
		Contains(t, search("open", ""), `"id":"*"`, both)
		Contains(t, search("open", `, "page": {"limit": 1}`), `"count":1`, both)
		const ban = `{"from": "user:zed", "label": "banned", "to": "exp:open"}`
		Contains(t, search("open", `, "context": {"rppm": {"relationships": [`+ban+`]}}`), `"id":"zed"}]}`)
		Lacks(t, search("1", ""), "context")
	})
}

func TestALongListOfExceptionsSaysThatItIsCut(t *testing.T) {
	t.Parallel()
	var rows strings.Builder
	rows.WriteString(labRelationships)
	for i := range 10_000 {
		fmt.Fprintf(&rows, "user:u%d,banned,exp:open\n", i)
	}
	s := serve(t, Dir(t, map[string]string{"sidecar.yaml": labConfig, "lab.csv": rows.String(), "admin.token": adminToken}))
	const question = `{"subject": {"type": "user"}, "action": {"name": "read"}, "resource": {"type": "exp", "id": "open"}}`
	Contains(t, s.admin("POST /access/v1/search/subject", question).Body, `"except_incomplete":true`)
}
