package convert

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rppm/rppm/config"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const header = "model\n  schema 1.1\ntype user\n"

func copyOf(t *testing.T, folder string) string {
	dir := t.TempDir()
	OK(t, os.CopyFS(dir, os.DirFS(folder)))
	return dir
}

// passes converts a file, checks that so many steps pass and that validate has no warning, and returns the project.
func passes(t *testing.T, path string, wantSteps int) *Project {
	t.Helper()
	project, steps, err := convertAndTest(t, path)
	OK(t, err)
	Equal(t, steps, wantSteps)
	Equal(t, Must(config.Load(filepath.Join(filepath.Dir(path), "out", ConfigFile), config.Everything))(t).Warnings, nil)
	return project
}

func one(t *testing.T, name, text string) string {
	return filepath.Join(Dir(t, map[string]string{name: text}), name)
}

func indent(text string) string { return "  " + strings.ReplaceAll(text, "\n", "\n  ") + "\n" }

func TestStoreFileWithModules(t *testing.T) {
	project := passes(t, filepath.Join(copyOf(t, "testdata/openfga"), "store.fga.yaml"), 16)
	Equal(t, project.Warnings, nil)
	Contains(t, string(project.Files[ConfigFile]), `
    # A recipe in the cookbook is open to all.
    # define reader: ([user:*] or cook from restaurant) but not barred from restaurant
    recipe-reader: (reader | restaurant-cook ; restaurant) - restaurant-barred ; restaurant
`, "cook: [user -> restaurant with on_shift]", "cook-via-member: [crew -> restaurant]")
	Contains(t, string(project.Files[RelationshipsFile]), "crew:pastry,cook-via-member,restaurant:luna,,\n")
	Contains(t, string(project.Files["tests/02-a-ban-beats-the-cookbook.yaml"]), "- deny: user:eve reader recipe:tart")
}

func TestValidationFileWithImports(t *testing.T) {
	project := passes(t, filepath.Join(copyOf(t, "testdata/spicedb"), "validation.yaml"), 14)
	Equal(t, project.Warnings, nil)
	Contains(t, string(project.Files[ConfigFile]), "types: [lab/user,", "Only a member of every board may approve.",
		"# permission treat = owner + nurse - suspended\n", "No tuples could give lab/trial#unblind to anyone")
}

func TestModelInJSON(t *testing.T) {
	const model = `{"authorization_model": {"id": "01X", "schema_version": "1.1", "type_definitions": [
		{"type": "user", "relations": {}, "metadata": null},
		{"type": "doc", "relations": {
			"parent": {"this": {}}, "banned": {"this": {}},
			"viewer": {"difference": {"subtract": {"computedUserset": {"relation": "banned"}}, "base": {"union": {"child": [
				{"this": {}}, {"tupleToUserset": {"tupleset": {"relation": "parent"}, "computedUserset": {"relation": "viewer"}}}]}}}}},
		 "metadata": {"relations": {
			"parent": {"directly_related_user_types": [{"type": "doc"}]}, "banned": {"directly_related_user_types": [{"type": "user"}]},
			"viewer": {"directly_related_user_types": [{"type": "user", "wildcard": {}, "condition": "listed"}]}}}}],
		"conditions": {"listed": {"name": "listed", "expression": "'a' in tags",
			"parameters": {"tags": {"type_name": "TYPE_NAME_LIST", "generic_types": [{"type_name": "TYPE_NAME_STRING"}]}}}}}}`
	Contains(t, string(passes(t, one(t, "model.json", model), 0).Files[ConfigFile]), `params: {tags: "list<string>"}`, `
    # define viewer: ([user:* with listed] or viewer from parent) but not banned
    doc-viewer: (viewer | doc-viewer ; parent) - doc-banned
`)
	_, err := Convert(one(t, "model.json", strings.Replace(model, `"condition":`, `"caveat":`, 1)))
	Fails(t, err, "caveat")
}

// In each case, one label for both types would let the folder's path stray to the drive, and from there to its doc.
func TestOneNameWithTwoMeanings(t *testing.T) {
	const bare, paid = "relation view: user", "relation paid: user; relation viewer: user; permission view = viewer & paid"
	for _, c := range []struct{ folder, drive, doc, tuples, subject, label string }{
		{"relation viewer: user; permission view = viewer", paid, "relation parent: folder | drive; permission view = parent->view",
			"drive:d#viewer@user:ana\ndoc:a#parent@drive:d", "user:ana", "parent-drive"},
		{"relation viewer: user; permission view = viewer", paid, "relation view: folder#view | drive#view",
			"drive:d#viewer@user:ana\ndoc:a#view@drive:d#view", "user:ana", "view-via-drive-view"},
		{"permission view = self", bare, "relation parent: folder | drive; permission view = parent->view", "doc:a#parent@drive:d", "drive:d", "parent-drive"},
	} {
		project := passes(t, one(t, "v.json", fmt.Sprintf(`{"schema": %q, "relationships": %q, "assertions": {"assertFalse": [%q]}}`,
			"use self\ndefinition user {}\ndefinition folder {"+c.folder+";}\ndefinition drive {"+c.drive+";}\ndefinition doc {"+c.doc+";}",
			c.tuples, "doc:a#view@"+c.subject)), 1)
		Contains(t, string(project.Files[RelationshipsFile]), "drive:d,"+c.label+",doc:a\n")
	}
}

func TestLabelIsSharedOnlyWhereItIsSafe(t *testing.T) {
	for viewer, label := range map[string]string{"[user]": "parent", "[user] and paid": "parent-drive", "[user] but not paid": "parent-drive"} {
		table, _, err := Tuples(one(t, "m.fga", header+`type folder
			relations
				define viewer: [user]
			type drive
			relations
				define paid: [user]
				define viewer: `+viewer+`
			type doc
			relations
				define parent: [folder, drive]
				define viewer: viewer from parent`), one(t, "t.yaml", `- {user: "drive:d", relation: parent, object: "doc:a"}`))
		OK(t, err)
		Equal(t, string(table), "from,label,to\ndrive:d,"+label+",doc:a\n")
	}
}

func TestAwkwardNamesAndText(t *testing.T) {
	t.Setenv("SECRET", "leaked")
	long := strings.Repeat("r", 128)
	project := passes(t, one(t, "store.fga.yaml", "model_file: "+one(t, "model.fga", header+`type doc
  relations
    # a comment`+"\u2028mode: monitor\u0085mode: monitor"+`
    define self: [user]
    define always: [user with no]
    define doc-self: [user]
    define a.b/c: [user]
    define `+long+`: [user, doc#self]
    define any: self or always or doc-self or a.b/c or `+long+`
condition no(s: string) { s == "${SECRET}: 'x'" }`)+`
tuples:
  - {user: 'user:a,"b"', relation: a.b/c, object: "doc:007"}
  - {user: "user:null", relation: always, object: "doc:007", condition: {name: "no"}}
tests:
  - name: "../../etc: {x}"
    check:
      - {user: 'user:a,"b"', object: "doc:007", assertions: {any: true, a.b/c: true, self: false}}
      - {user: "user:null", object: "doc:007", context: {s: "${SECRET}: 'x'"}, assertions: {always: true}}
      - {user: "user:null", object: "doc:007", context: {s: "leaked: 'x'"}, assertions: {always: false}}`), 5)
	Contains(t, string(project.Files[ConfigFile]), "self-2: [user -> doc]", "doc-self: [user -> doc]", "doc-self-2: self-2", "# a comment mode: monitor mode: monitor\n")
	Contains(t, string(project.Files["tests/01-etc-x.yaml"]), `name: "../../etc: {x}"`)
}

func TestAModelMayBeNamedOpenFGA(t *testing.T) {
	const doc = "type doc\n  relations\n    define viewer: [user]\n"
	dir := Dir(t, map[string]string{
		"model.openfga": header + doc, "MODEL2.OpenFGA": header + doc, "store.fga.yaml": "model_file: model.openfga",
		"fga.mod": "schema: '1.2'\ncontents: [core.openfga]", "core.openfga": "module core\ntype user\n" + doc,
	})
	for _, name := range []string{"model.openfga", "MODEL2.OpenFGA", "store.fga.yaml", "fga.mod"} {
		Contains(t, string(Must(Convert(filepath.Join(dir, name)))(t).Files[ConfigFile]), "doc-viewer: viewer")
	}
}

func TestSpiceDBsCommentsLoseTheirMarks(t *testing.T) {
	project := Must(Convert(one(t, "schema.zed", `definition user {}
definition doc {
	// See https://example.com/owners.
	relation owner: user
	/** One line. */
	relation editor: user
	/**
	 * Two lines,
	 * with a * in one.
	 */
	permission edit = owner + editor
}`)))(t)
	Contains(t, string(project.Files[ConfigFile]),
		"paths:\n    # See https://example.com/owners.\n    # relation owner: user\n",
		"owner\n    # One line.\n    # relation editor: user\n",
		"editor\n    # Two lines,\n    # with a * in one.\n    # permission edit = owner + editor\n")
}

func TestVeryLongDefinition(t *testing.T) {
	var schema, names strings.Builder
	for i := range 600 {
		fmt.Fprintf(&schema, "relation a_rather_long_name_for_role_%d: user\n", i)
		fmt.Fprintf(&names, " - a_rather_long_name_for_role_%d", i)
	}
	passes(t, one(t, "v.yaml", "schema: |\n"+indent("definition user {}\ndefinition doc {\nrelation staff: user\n"+schema.String()+"permission idle = staff"+names.String()+"\n}")+`
relationships: |
  doc:d#staff@user:ana
  doc:d#staff@user:ben
  doc:d#a_rather_long_name_for_role_599@user:ben
assertions: {assertTrue: ["doc:d#idle@user:ana"], assertFalse: ["doc:d#idle@user:ben"]}`), 2)
}

const guarded = header + `type team
  relations
    define member: [user]
type doc
  relations
    define banned: [user with late]
    define editor: [user with late, team#member]
    define viewer: editor but not banned
condition late(hour: int) { hour > 18 }
`

func TestTuplesThatAreLeftOut(t *testing.T) {
	model := one(t, "model.fga", guarded)
	for tuple, why := range map[string]string{
		`user: "user:ana", relation: editor, object: "doc:a"`:                                                `doc#editor does not admit "user"`,
		`user: "user:*", relation: member, object: "team:a"`:                                                 `does not admit "user:*"`,
		`user: "team:a", relation: editor, object: "doc:a"`:                                                  `does not admit "team"`,
		`user: "user:ana", relation: viewer, object: "doc:a"`:                                                `doc#viewer does not admit`,
		`user: "user:ana", relation: member, object: "club:a"`:                                               `no relation "club#member"`,
		`user: "user:ana", relation: member, object: "team:*"`:                                               "a wildcard cannot be an object",
		`user: "user:ana\u00a0", relation: member, object: "team:a"`:                                         "ends in a space",
		`user: "user:ana", relation: banned, object: "doc:a", condition: {name: late, context: {day: 1}}`:    `no parameter "day"`,
		`user: "user:ana", relation: editor, object: "doc:a", condition: {name: late, context: {hour: six}}`: "whole number",
	} {
		table, warnings, err := Tuples(model, one(t, "t.yaml", "\n- {"+tuple+"}"))
		OK(t, err)
		Equal(t, string(table), "from,label,to\n")
		Fails(t, warnings.Err(), "t.yaml:2: ", "is left out", why)
	}
	_, warnings, err := Tuples(model, one(t, "t.yaml", strings.Repeat("- {user: 'user:a', relation: gone, object: 'doc:a'}\n", 150)))
	OK(t, err)
	Equal(t, warnings[100:].Error(), "and 50 more")
}

func TestTupleThatCouldForbidIsNeverLeftOut(t *testing.T) {
	schema := one(t, "schema.zed", `definition user {}
		definition team { relation member: user; relation guest: user; }
		definition doc {
			relation banned: user | team#member
			relation rival: team
			relation board: team
			relation reader: user
			permission view = reader - banned - rival->member
			permission approve = board.all(guest)
		}`)
	tooLong := strings.Repeat("x", 1025)
	for start, forbids := range map[string]bool{
		"doc:a#banned@user:": true, "team:a#member@user:": true, "doc:a#rival@team:": true, "doc:a#board@team:": true,
		"doc:a#reader@user:": false, "team:a#guest@user:": false,
	} {
		_, warnings, err := Tuples(schema, one(t, "t.txt", start+tooLong))
		if forbids {
			Fails(t, err, "t.txt:1: ", "could permit what it forbids")
		} else {
			Fails(t, warnings.Err(), "is left out", "the limit is 1024")
		}
	}
}

func TestLaterTuples(t *testing.T) {
	const (
		want  = "from,label,to,condition,params\nteam:a,editor-via-member,doc:a,,\nuser:ana,banned,doc:a,late,\"{\"\"hour\"\":20}\"\n"
		first = `{"user": "team:a#member", "relation": "editor", "object": "doc:a", "condition": null}`
		other = `{"user": "user:ana", "relation": "banned", "object": "doc:a", "condition": {"name": "late", "context": {"hour": 20}}}`
	)
	fga, zed := one(t, "model.fga", guarded), one(t, "schema.zed", `definition user {}
		caveat late(hour int) { hour > 18 }
		definition team { relation member: user; }
		definition doc { relation banned: user with late; relation editor: team#member; }`)
	for _, c := range []struct{ model, name, text string }{
		{fga, "t.json", "[" + first + "," + other + "]"},
		{fga, "t.jsonl", first + "\n\n" + other},
		{fga, "read.json", `{"continuation_token": "", "tuples": [{"key": ` + first + `, "timestamp": "2030-01-01T00:00:00Z"}, {"key": ` + other + `}]}`},
		{fga, "store.fga.yaml", "model_file: absent.fga\ntuples:\n- " + first + "\n- " + other},
		{fga, "t.CSV", "\ufeffObject_Type;object_id;relation;user_type;user_id;user_relation;condition_name;condition_context\r\n" +
			"doc;a;editor;team;a;member;;\r\n;;;;;;;\r\ndoc; a;banned;user;ana;;late;\"{\"\"hour\"\": 20}\"\r\n"},
		{fga, "t.csv", "sep=,\nuser_type,user_id,user_relation,relation,object_type,object_id,condition_name,condition_context,\n" +
			"team,a,member,editor,doc,a,,,\n  \nuser,ana,,banned,doc,a,late,\"{\"\"hour\"\": 20}\",\n"},
		{zed, "t.txt", "doc:a#editor@team:a#member\n// late\ndoc:a#banned@user:ana[late:{\"hour\":20}]\n"},
		{zed, "zed.out", "doc:a editor team:a#member\ndoc:a banned user:ana[late:{\"hour\":20}]\n"},
		{zed, "v.yaml", "relationships: |\n  doc:a#editor@team:a#member\n  doc:a#banned@user:ana[late:{\"hour\":20}]\n"},
	} {
		table, warnings, err := Tuples(c.model, one(t, c.name, c.text))
		OK(t, err)
		Equal(t, warnings, nil)
		Equal(t, string(table), want)
	}
	_, warnings, err := Tuples(fga, one(t, "read.json", `{"continuation_token": "abc", "tuples": []}`))
	OK(t, err)
	Fails(t, warnings.Err(), "one page of a longer list")
}

func TestAssertionsThatAreLeftOut(t *testing.T) {
	project := passes(t, one(t, "store.fga.yaml", "model: |\n"+indent(guarded)+`tests:
  - check: [{users: ["team:a#member", "user:ana"], object: "doc:a", assertions: {viewer: false, owner: false}}]
    list_users: [{object: "doc:a", user_filter: [{type: team, relation: member}], assertions: {editor: {users: []}}}]`), 1)
	Fails(t, project.Warnings.Err(), "cannot be a set", "type doc has no such relation", "list_users assertion is left out")
}

func TestWritesAllOrNothing(t *testing.T) {
	project := Must(Convert("testdata/openfga/store.fga.yaml"))(t)
	dir := Dir(t, map[string]string{RelationshipsFile: "mine"})
	Fails(t, project.Write(dir), "relationships.csv already exists")
	Equal(t, len(Must(os.ReadDir(dir))(t)), 1)

	project.Files[ConfigFile] = []byte("version: 1\nmdl: {}\n")
	Fails(t, project.Write(filepath.Join(dir, "new", "project")), "would not load")
	Equal(t, len(Must(os.ReadDir(dir))(t)), 1)
}
