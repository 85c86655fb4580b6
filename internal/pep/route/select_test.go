package route

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestSelect(t *testing.T) {
	file := filepath.Join(Dir(t, map[string]string{"q.graphql": "\r\nquery { a }\r\n"}), "q.graphql")
	expect(t, `
routes:
  - {match: /, public: true}
  - {match: POST /rpc, select: {body.method: [get, peek]}, object: "doc:{body.id}", action: read, accept: {body: []}}
  - {match: POST /rpc, select: {body.method: [1, true, null]}, object: "doc:bare", action: read}
  - {match: POST /rpc, select: {body.method: "1", claim.plan: paid}, object: "doc:text", action: read}
  - {match: POST /rpc, select: {body.method: {file: "`+file+`"}}, object: "doc:file", action: read}
  - {match: "/op/{a}", select: {a: x, query.v: [1, ""]}, object: "doc:{a}", action: read}
  - {match: "/op/{b}", select: {b: [y, z/z]}, object: "doc:{b}", action: write, encoded_slash: true}
  - {match: "/op/{c}", select: {c: w/w}, public: true}`,
		`POST /rpc {"method": "peek", "id": 7}`, "read doc:7",
		`POST /rpc {"method": "p\u0065ek", "id": 7}`, "read doc:7",
		`POST /rpc {"method": 1}`, "read doc:bare",
		`POST /rpc {"method": true}`, "read doc:bare",
		`POST /rpc {"method": null}`, "read doc:bare",
		`POST /rpc {"method": "1"}`, "read doc:text",
		`POST /rpc {"method": " query { a }\n"}`, "read doc:file",
		`POST /rpc {"method": "query { a } { b }"}`, "no route",
		`POST /rpc {"method": "query { a }\u00a0"}`, "no route",
		`POST /rpc {"method": " get", "id": 7}`, "no route",
		`POST /rpc {"method": "GET", "id": 7}`, "no route",
		`POST /rpc {"method": ["get"], "id": 7}`, "no route",
		`POST /rpc {"method": "true"}`, "no route",
		`POST /rpc {"method": 1.0}`, "no route",
		`POST /rpc [{"method": "get", "id": 7}]`, "no route",
		`POST /rpc {}`, "no route",
		`POST /rpc`, "no route",
		`POST /rpc/ {"method": "drop"}`, "no route",
		`POST /rpc {"method": 1, "method": "drop"}`, "400 repeated",
		`POST /rpc {"method": 1, "Method": "drop"}`, "400 might take for method",
		`POST /rpc method=get`, "400 must be JSON",

		"GET /op/x?v=1", "read doc:x",
		"GET /op/x?v=", "read doc:x",
		"GET /op/x", "no route",
		"GET /op/x?v=1&v=2", "400 repeated",
		"GET /op/z%2Fz", "write doc:z/z",
		"GET /op/w%2Fw", "400 encoded slash",
		"GET /op/other", "no route",
	)
}

// Whatever variable a route is filed under, the indexes must find what a look at every route would.
func TestRandomSelectsAgreeWithAScan(t *testing.T) {
	random, chosen := rand.New(rand.NewPCG(5, 6)), 0
	const keys, values = 3, 4
	for range 60 {
		var taken [][keys][]int
		file := "routes:"
		for range 12 {
			var selects [keys][]int
			var entries []string
			for key := range keys {
				if selects[key] = random.Perm(values)[:random.IntN(3)]; len(selects[key]) > 0 {
					entries = append(entries, fmt.Sprintf("query.k%d: %s", key, strings.ReplaceAll(fmt.Sprint(selects[key]), " ", ",")))
				}
			}
			more := fmt.Sprintf("\n- {match: /a, object: 'doc:%d', action: read, select: {%s}}", len(taken), strings.Join(entries, ", "))
			if _, err := compileFile(t, file+more); err == nil {
				file, taken = file+more, append(taken, selects)
			}
		}
		table := Must(compileFile(t, file))(t)
		for i := range values * values * values {
			sent := [keys]int{i % values, i / values % values, i / values / values}
			want := []string{}
			for j, selects := range taken {
				fits := true
				for key, choices := range selects {
					fits = fits && (len(choices) == 0 || slices.Contains(choices, sent[key]))
				}
				if fits {
					want = append(want, fmt.Sprint("read doc:", j))
					chosen++
				}
			}
			got := outcome(table, newRequest(fmt.Sprintf("GET /a?k0=%d&k1=%d&k2=%d", sent[0], sent[1], sent[2])))
			Equal(t, slices.DeleteFunc([]string{got}, func(s string) bool { return s == "no route" }), want)
		}
	}
	Equal(t, chosen > 1000, true)
}

func TestSeveralPatternsAndPatternsThatCross(t *testing.T) {
	expect(t, `
routes:
  - {match: ["GET /api/docs/{id}", "GET /{id}.json"], object: "doc:{id}", action: read}
  - {match: "GET /images/aliases/{name}", public: true}
  - {match: "GET /images/{id}/export", object: "doc:{id}", action: export}
  - {match: "/images/", public: true}
  - {match: "/m/new", object: "doc:new", action: read}
  - {match: "GET /m/{id}", object: "doc:{id}", action: read}`,
		"GET /api/docs/7", "read doc:7",
		"GET /8.json", "read doc:8",
		"GET /images/aliases/a", "public",
		"GET /images/7/export", "export doc:7",
		"GET /images/aliases/export", "400 fits two patterns",
		"HEAD /images/aliases/%65xport", "400 fits two patterns",
		"GET /images/aliases/export/", "no route",
		"POST /m/new", "read doc:new",
		"GET /m/new", "400 fits two patterns",
	)
}

func TestMistakesInTheKeysForTheWholeRequest(t *testing.T) {
	const (
		reads  = `object: "doc:1", action: read`
		closed = reads + `, accept: {query: [], body: []}`
		each   = `each: body.ids, object: "doc:{item}", action: read`
	)
	file := filepath.Join(Dir(t, map[string]string{"q": "a\n", "blank": "\n"}), "q")
	for _, c := range [][2]string{
		{`match: [], public: true`, "needs a pattern"},
		{`match: ["/a/{id}", /b], object: "doc:{id}", action: read`, `with the pattern "/b", {id} is not a wildcard`},
		{`match: [/a, /a], public: true`, "routes[0].match[1]: \"/a\" conflicts"},

		{`match: /a, select: {query.a: 1}, public: true}, {match: /a, public: true`, "both need a select on one variable"},
		{`match: /a, select: {query.a: 1}, public: true}, {match: /a, select: {query.b: 2}, public: true`, "both need a select"},
		{`match: /a, select: {query.a: 1}, public: true}, {match: /a, select: {query.a: [2, "1"]}, public: true`, "no value in common"},
		{`match: /a, select: {query.a: " a"}, public: true}, {match: /a, select: {query.a: {file: "` + file + `"}}, public: true`, "no value in common"},
		{`match: /a, select: {body.a: 1}, public: true`, "none can be public"},
		{`match: /a, select: {body.a: 1}, max_body: 2MiB, ` + reads + `}, {match: /a, select: {body.a: 2}, ` + reads, "needs the max_body of routes[0]"},
		{`match: /a, select: {body.a: []}, ` + reads, "from 1 to 1000 values"},
		{`match: /a, select: {body.a: {}}, ` + reads, "a value of select is"},
		{`match: /a, select: {body.a: {file: "` + file + `x"}}, ` + reads, "qx"},
		{`match: /a, select: {body.a: {file: "` + filepath.Join(filepath.Dir(file), "blank") + `"}}, ` + reads, "is empty"},
		{`match: /a, select: {subject: a}, ` + reads, "has no value here"},

		{`match: /a, each: "", ` + reads, "each is empty"},
		{`match: /a, each: "{body.ids}", object: "doc:{item}", action: read`, "with no braces"},
		{`match: /a, each: header.ids, object: "doc:{item}", action: read`, "is not a list"},
		{`match: /a, each: response.body.ids, object: "doc:{item}", action: read`, "is not a list"},
		{`match: /a, each: body.ids, ` + reads, "would go unchecked"},
		{`match: /a, each: query.ids, object: "doc:{item.id}", action: read`, "are text"},
		{`match: /a, each: body.ids, public: true`, "a public route makes no decision"},
		{`match: "/{item}", ` + each, "{item} has two meanings"},
		{`match: /a, also: [{object: "doc:{item}", action: read}], ` + each, "it is for each and filter"},
		{`match: /a, require: [{path: owns}], ` + each, "has no one object"},
		{`match: /a, on_success: {forget: "{object}"}, ` + each, "has no one object"},
		{`match: /a, aliases: {body.ids: [query.ids]}, ` + each, "a list cannot have aliases"},

		{`match: /a, also: [{if_given: body.a, ` + reads + `}], accept: {body: []}, ` + reads, "close both the query and the body"},
		{`match: /a, also: [{if_given: body.a, ` + reads + `}], accept: {query: [], body: any}, ` + reads, "close both"},
		{`match: /a, also: [{if_given: claim.a, ` + reads + `}], ` + closed, "is none of those"},
		{`match: /a, on_success: {add: {if_given: response.body.a, edge: "{subject} owns doc:1"}}, ` + closed, "is none of those"},

		{`match: /a, aliases: {claim.org: [query.org]}, ` + reads, "{claim.org} cannot have an alias"},
		{`match: /a, aliases: {query.a: [query.b], query.c: [query.b]}, ` + reads, "stands twice"},
		{`match: /a, aliases: {query.a: []}, ` + reads, "from 1 to 32 other places"},
		{`match: /a, accept: {body: [a..b]}, ` + reads, "is not a key"},
		{`match: /a, max_body: 8MB, ` + reads, "as in 8MiB"},
		{`match: /a, max_body: 65MiB, ` + reads, "from 1MiB to 64MiB"},
		{`match: /a, max_body: 64KiB, ` + reads, "from 1MiB to 64MiB"},
	} {
		_, err := compileFile(t, "routes: [{"+c[0]+"}]")
		Fails(t, err, c[1])
	}
}
