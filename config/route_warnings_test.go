package config_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/config"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/text/problem"
)

// spellOut keeps the cases short.
var spellOut = strings.NewReplacer(
	"DOC", `match: "POST /d/{id}", object: "doc:{id}", action: read`,
	"ALLOW", `{principal: p, object: "*", actions: "*", effect: allow}`,
	"DENY", `{principal: q, object: "doc:*", actions: read, effect: deny}`,
	"OWNER", `{name: p, match: "owns | member ; reads"}`,
	"STAFF", `{name: p, match: {path: member, to: "role:staff"}}`,
	"WALL", `name: w, owner: "in* ; of", class: rivals`,
	"CLOSED", `accept: {query: [], body: []}`,
).Replace

const plainPolicy = "principals: OWNER, rules: ALLOW"

// raised returns the names of the warnings, each with a ! if it fails a strict check, and their text.
func raised(t *testing.T, policy, route, more string) (names, text string) {
	t.Helper()
	dir := Dir(t, map[string]string{"sidecar.yaml": spellOut(fmt.Sprintf(`
version: 1
model:
  types: [user, team, role, doc, folder, level, firm, class]
  labels:
    member: [user -> team, user -> role]
    owns: [user -> doc, user -> folder]
    reads: team -> doc
    banned: [user -> doc, role -> doc]
    classified: doc -> level
    in: doc -> folder
    of: folder -> firm
    listed: "folder:* -> firm"
    rivals: firm -> class
subject: {header: {type: user, name: x-user}}
policy: {%s}
routes: [{%s}]
%s`, policy, route, more))})
	loaded, err := config.Load(filepath.Join(dir, "sidecar.yaml"), config.Everything)
	if err != nil {
		t.Fatalf("%s\n%s\n%v", policy, route, err)
	}
	var found []string
	for _, w := range loaded.Warnings {
		name := problem.From(w)[0].Name
		if problem.IsSerious(w) {
			name += "!"
		}
		found = append(found, name)
	}
	slices.Sort(found)
	return strings.Join(found, " "), fmt.Sprint(loaded.Warnings)
}

func TestARouteThatCanLiftADenialIsWarnedOf(t *testing.T) {
	const (
		tainted   = `principals: [OWNER, {name: q, match: {path: "allowed(read) ; classified", to: "level:secret"}}], rules: [ALLOW, DENY]`
		suspended = `principals: {name: p, match: owns, unless: {path: member, to: "role:suspended"}}, rules: ALLOW`
		minus     = `paths: {bans: "member? ; banned"}, principals: {name: p, match: "(owns | member ; reads) - bans"}, rules: ALLOW`
		byRole    = `principals: [STAFF, {name: q, match: banned}], rules: [ALLOW, DENY]`
		walled    = "principals: OWNER, rules: ALLOW, chinese_walls: {WALL, covers: [doc, folder]}"
	)
	for _, c := range []struct {
		policy, effects string
		lifts           bool
	}{
		{tainted, `forget: "{object}"`, true},
		{tainted, `remove: "{object} classified *"`, true},
		{tainted, `remove: "* owns {object}"`, false},
		{tainted, `forget: "doc:{response.body.id}"`, true},
		{tainted, `forget: "doc:{response.body.id}", add: "{subject} owns doc:{response.body.id}"`, false},
		{tainted, `add: "{object} classified level:secret"`, false},
		{strings.Replace(tainted, "rules:", "conflict: allow-override, rules:", 1), `forget: "{object}"`, false},

		{suspended, `remove: "{subject} member role:{response.body.id}"`, true},
		{suspended, `remove: "{subject} member team:{response.body.id}"`, false},
		{suspended, `remove: "user:{response.body.id} member role:admin"`, false},
		{suspended, `forget: "user:{response.body.id}"`, true},
		{suspended, `forget: "{object}"`, false},

		{minus, `remove: "{subject} banned {object}"`, true},
		{minus, `remove: "user:{response.body.id} member role:x"`, true},
		{minus, `remove: "user:{response.body.id} member team:x"`, false},
		{minus, `forget: "team:{response.body.id}"`, false},
		// A document's grants go with its bans, unless one does not hang on the document.
		{minus, `forget: "{object}"`, false},
		{byRole, `forget: "{object}"`, true},

		{walled, `remove: "{object} in *"`, true},
		{walled, `forget: "firm:{response.body.id}"`, true},
		{walled, `forget: "{object}"`, false},
		{strings.Replace(walled, "OWNER", "STAFF", 1), `forget: "{object}"`, false},
		{strings.NewReplacer("OWNER", "STAFF", "doc, ", "").Replace(walled), `forget: "{object}"`, true},
	} {
		names, text := raised(t, c.policy, "DOC, on_success: {status: 200, "+c.effects+"}", "")
		if want := map[bool]string{true: "removable-denial"}[c.lifts]; names != want {
			t.Errorf("%s with %s: %s", c.policy, c.effects, text)
		}
	}

	const forgets = `DOC, on_success: {forget: "{object}"}`
	_, text := raised(t, tainted, forgets, "")
	Contains(t, text, "the denial at policy.principals[1].match[0] rests on classified (doc -> level)")
	for labels, want := range map[string]string{"owns|banned": "removable-denial", "owns": ""} {
		route := `match: "DELETE /d/{id}/{l}", object: "doc:{id}", action: read, ` +
			`where: {l: ` + labels + `}, on_success: {remove: "* {l} {object}"}`
		names, _ := raised(t, minus, route, "")
		Equal(t, names, want)
	}
	_, onRoute := raised(t, tainted, forgets+", ignore: removable-denial", "")
	const ignoring = `{principal: q, object: "*", actions: read, effect: deny, ignore: removable-denial}`
	_, onRule := raised(t, strings.Replace(tainted, "DENY", ignoring, 1), forgets, "")
	Equal(t, onRoute+onRule, "[][]")
}

func TestWarningsAboutTheKeysOfARoute(t *testing.T) {
	const (
		search = `match: GET /d, object: "folder:x", action: list, accept: {query: []}, ` +
			`filter: {items: ".", object: "doc:{item.id}", action: read}, ` +
			"narrow: {type: folder, action: open, into: query.f}"
		list = `match: POST /d, each: body.ids, object: "doc:{item}", action: read`
		get  = `match: GET /d, object: "doc:x", action: read`
		grpc = `match: POST /docs.v1.Documents/Get, protocol: grpc, object: "doc:x", action: read`
		mcp  = `match: POST /mcp, protocol: mcp, object: "doc:send_mail", action: read`
	)
	descriptors := "descriptors: " + Must(filepath.Abs("../examples/grpc/docs.binpb"))(t) + "\n"
	denying := func(object string) string {
		return `principals: [OWNER, {name: q, match: banned}], rules: [ALLOW, {principal: q, object: "` + object + `", actions: read, effect: deny}]`
	}
	reads := func(id string) string { return `match: POST /d, object: "doc:` + id + `", action: read` }
	behind := func(dialect string) string { return "forward_auth: {listen: '127.0.0.1:1', dialect: " + dialect + "}" }
	for _, c := range []struct{ policy, route, more, want string }{
		{route: `match: "POST /d/", object: "doc:x", action: read`, want: "subtree-pattern"},
		{route: `match: ["POST /d", /], object: "doc:x", action: read`, want: "subtree-pattern"},
		{route: `match: ["POST /d/{$}", "/e/{rest...}"], object: "doc:x", action: read`},
		{route: `match: /static/, public: true`},

		{route: `match: /d/all, public: true}, {match: "GET /d/{id}", object: "doc:{id}", action: read`, want: "eclipsed-pattern"},
		{route: `match: "GET /d/aliases/{n}", public: true}, {match: "GET /d/{id}/export", object: "doc:{id}", action: read`},
		{route: `match: "GET /d/{rest...}", public: true}, {match: "/d/{id}/{rest...}", object: "doc:{id}", action: read`,
			want: "eclipsed-pattern"},

		{route: reads("{body.ids.0}"), want: "impossible-variable"},
		{route: reads("{body.ids[0]}"), want: "impossible-variable"},
		{route: reads("{body.runs.*.id}"), want: "impossible-variable"},
		{route: reads("{body.runs[].id}"), want: "impossible-variable"},
		{route: reads("{body.run..id}"), want: "impossible-variable"},
		{route: reads("{claim.sub}"), want: "impossible-variable"},
		{route: reads("{item.ids.0}") + ", each: body.runs", want: "impossible-variable"},
		{route: `DOC, on_success: {status: 201, add: "{subject} owns doc:{response.body.0.id}"}`, want: "impossible-variable"},
		{route: reads("{item.id}") + ", each: body.runs"},
		{route: reads("{query.ids[0]}{body.v2.id1}")},

		{route: reads("{body.a}{form.b}"), want: "json-and-form!"},
		{route: reads("{item}{form.b}") + ", each: body.ids", want: "json-and-form!"},
		{route: reads("{body.id}") + ", aliases: {body.id: [form.id]}"},
		{route: reads("{client.address}"), more: behind("nginx"), want: "unseen-address!"},
		{route: `DOC, on_success: {add: "user:{client.address} owns {object}"}`,
			more: behind("nginx") + "\next_authz: {}", want: "unseen-address"},

		{route: reads("{body.id}"), more: behind("nginx"), want: "unseen-body"},
		{route: list, more: behind("caddy"), want: "unseen-body!"},
		{route: "DOC, select: {body.op: get}", more: behind("ingress-nginx"), want: "unseen-body!"},
		{route: "DOC", more: behind("nginx") + "\naccept: {body: []}", want: "unseen-body!"},
		{route: "DOC, accept: {query: []}", more: behind("nginx")},
		{route: list + ", CLOSED", more: behind("traefik")},
		{route: get + ", CLOSED", more: behind("nginx")},
		{route: get + ", CLOSED", more: behind("envoy"), want: "unnoticed-body"},
		{route: get + ", accept: {query: []}", more: behind("traefik"), want: "unnoticed-body"},
		{route: get + ", accept: {query: []}", more: behind("envoy")},
		{route: get, more: behind("traefik")},

		{
			route:  `match: POST /rpc, select: {body.op: [file, sign]}, object: "doc:x", action: "{body.op}"`,
			policy: plainPolicy + ", separation_of_duty: {name: d, object: '*', actions: [file, sign]}",
		},

		{route: search},
		{route: strings.NewReplacer("GET", "POST", "query.f", "body.f").Replace(search)},
		{route: search, policy: plainPolicy + ", chinese_walls: {WALL, covers: doc}", want: "filter-behind-wall! narrow-behind-wall!"},
		{route: search, policy: "principals: STAFF, rules: ALLOW", want: "narrow-unknown!"},
		{route: search + ", ignore: narrow-unknown", policy: "principals: STAFF, rules: ALLOW"},
		{route: search, policy: `principals: {name: p, match: {from: object, path: listed, to: "firm:a"}}, rules: ALLOW`,
			want: "narrow-unknown!"},
		{route: search, policy: `principals: {name: p, match: {from: object, path: of, to: "firm:a"}}, rules: ALLOW`},
		{route: search, policy: `principals: OWNER, rules: {principal: p, object: "*", actions: [list, read], effect: allow}`,
			want: "never-allowed!"},
		{
			route:  `DOC, check_answer: {object: "doc:{response.body.id}", action: peek}`,
			policy: plainPolicy + ", separation_of_duty: {name: d, object: '*', actions: [read, peek]}",
		},

		{route: list + `, on_success: {add: {each: body.ids, edge: "{subject} owns doc:{item}"}}`},
		{route: list + `, on_success: {add: {each: body.more, edge: "{subject} owns doc:{item}"}}`, want: "unchecked-effect!"},
		{route: `DOC, on_success: {status: 201, add: {each: response.body.made, edge: "{subject} owns doc:{item.id}"}}`},
		{route: `DOC, on_success: {add: {each: response.body.made, edge: "{subject} owns doc:{item.id}"}}`, want: "id-from-any-2xx!"},
		{route: `DOC, on_success: {status: [201, 303], add: "{subject} owns doc:{response.body.id}"}`, want: "id-from-redirect"},
		{route: `DOC, on_success: {status: 3xx, add: "{subject} owns doc:{response.body.id}"}`, want: "id-from-redirect"},
		{route: `DOC, aliases: {id: [body.id]}, on_success: {add: "{subject} owns doc:{body.id}"}`},
		{route: `DOC, CLOSED, also: {if_given: body.to, object: "folder:{body.to}", action: read}, ` +
			`on_success: {add: {if_given: body.to, edge: "{subject} owns folder:{body.to}"}}`},
		{route: `DOC, CLOSED, also: {if_given: body.move, object: "folder:{body.to}", action: read}, ` +
			`on_success: {add: "{subject} owns folder:{body.to}"}`, want: "unchecked-effect!"},

		{route: `DOC, CLOSED, also: {if_given: body.too, object: "folder:{body.to}", action: read}`, want: "unguarded-value!"},
		{route: `DOC, CLOSED, also: {each: body.all, if_given: item.too, object: "folder:{item.to}", action: read}`, want: "unguarded-value!"},
		{route: `DOC, CLOSED, also: {each: body.all, if_given: body.al, object: "folder:{item}", action: read}`, want: "unguarded-value!"},
		{route: `DOC, CLOSED, also: {each: body.all, if_given: body.all, object: "folder:{item}", action: read}`},
		{route: `DOC, CLOSED, also: {each: body.all, if_given: item, object: "folder:{item}", action: read}`},
		{route: `DOC, CLOSED, also: {if_given: body.owner, object: "doc:{id}", action: manage}`},
		{route: `DOC, CLOSED, also: {if_given: body.to, object: "folder:{body.to}/{body.version}", action: read}`},
		{route: `DOC, CLOSED, aliases: {body.to: [query.to]}, also: {if_given: query.to, object: "folder:{body.to}", action: read}`},
		{route: `DOC, CLOSED, also: [{if_given: body.to, object: "folder:{body.to}", action: read}, ` +
			`{if_given: body.move, object: "folder:{body.to}", action: write}]`},

		{route: `match: POST /docs.v1.Documents/Gett, object: "doc:x", action: read`, more: descriptors, want: "missing-protocol!"},
		{route: `match: POST /docs.v1.Documents/Get, public: true`, more: descriptors},
		{route: grpc, more: descriptors + "proxy: {listen: '127.0.0.1:1', upstream: 'h2c://a:1'}"},
		{route: grpc, more: "proxy: {listen: '127.0.0.1:1', upstream: 'http://a:1'}", want: "plain-upstream!"},
		{route: grpc + ", withdraw_on: [NOT_FOUND, UNAVAILABLE]", want: "gateway-status!"},
		{route: mcp + ", select: {body.params.name: a}", want: "any-method!"},
		{route: mcp + ", select: {body.params.name: a, body.method: tools/call}"},
		{route: mcp},
		{route: mcp, policy: denying("doc:send_email"), want: "misspelt-entity!"},
		{route: reads("send_mail"), policy: denying("doc:send_email"), want: "misspelt-entity"},
		{route: mcp, policy: denying("doc:send_mail")},

		{route: reads("{query.run_id}") + ", aliases: {query.run: [query.run_uuid]}", want: "unchecked-alias!"},
		{route: reads("{query.run_uuid}") + ", aliases: {query.run: [query.run_uuid]}"},
		{route: `DOC, aliases: {query.format: [query.f]}, where: {query.f: json}`},
		{route: `match: "POST /p/{p}/d/{id}", object: "doc:{id}", action: read, aliases: {p: [body.project]}`},
	} {
		if c.policy == "" {
			c.policy = plainPolicy
		}
		if names, text := raised(t, c.policy, c.route, c.more); names != c.want {
			t.Errorf("%+v: got %q: %s", c, names, text)
		}
	}
}
