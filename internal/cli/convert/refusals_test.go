package convert

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/cli/convert/openfga"
	"github.com/rppm/rppm/internal/cli/convert/peer"
	"github.com/rppm/rppm/internal/cli/convert/spicedb"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestRefusals(t *testing.T) {
	// In both, the given text starts on line 7.
	fga := func(text string) string { return header + "type doc\n  relations\n    define parent: [doc]\n" + text }
	zed := func(text string) string {
		return "use partial\nuse import\ndefinition user {}\ndefinition doc {\nrelation parent: doc\nrelation open: user:*\n" + text + "\n}"
	}
	store := func(text string) string { return "model: |\n" + indent(fga("")) + text }
	nested := func(depth int, inner string) string {
		return strings.Repeat("(", depth) + inner + strings.Repeat(")", depth)
	}
	bomb := "partial p20 {}\n"
	for i := range 20 {
		bomb += fmt.Sprintf("partial p%d {\n...p%d\n...p%[2]d\n...p%[2]d\n}\n", i, i+1)
	}
	for _, c := range []struct{ name, text, want string }{
		{"m.fga", fga("define a: [user] but not b\ndefine b: [doc#a]"), "m.fga:7: doc#a cannot be converted: it excludes doc#b, which depends on doc#a"},
		{"m.fga", fga("define a: [user] but not a from parent"), "m.fga:7: doc#a cannot be converted: it excludes doc#a"},
		{"m.fga", fga("define a: [user] but not baned"), `m.fga:7: doc#a: type doc has no relation "baned"`},
		{"m.fga", fga("define a: [user] but not baned from parent"), `no type that doc#parent admits has the relation "baned"`},
		{"m.fga", fga("define a: [usr]"), `no type "usr"`},
		{"m.fga", fga("define a: [doc#b]"), `no relation "b"`},
		{"m.fga", fga("define a: [user with late]"), `no condition "late"`},
		{"m.fga", fga("define a: [user with $expression]"), "doc#a cannot be converted: with $expression"},
		{"m.fga", fga("define a: [doc#parent]\ndefine b: a from a"), "must not admit a userset"},
		{"m.fga", fga("define a: [doc] or parent\ndefine b: a from a"), "must consist of tuples alone"},
		{"m.fga", fga("define parent: [user]"), "m.fga:7: doc#parent is defined twice"},
		{"m.fga", fga("\n# note\n\ndefine a: [user] or parent and parent"), "m.fga:10: not OpenFGA's language"},
		{"m.fga", fga("condition c(x: int) {\n x.matches('a') }"), "m.fga:7: condition c cannot be converted: found no matching overload"},
		{"m.fga", fga("condition c(x: int) {" + strings.Repeat("x == 1 ||\n", 10_000)), "m.fga:7: the condition does not end within 16 KiB"},
		{"m.fga", fga("extend type club\n relations\n define a: [user]"), `"club" is extended here, but not defined`},
		{"m.fga", fga("define " + strings.Repeat("a", 129) + ": [user]"), "is not an action"},
		{"m.fga", fga("define a: " + nested(100_000, "parent")), "m.fga:7: parentheses nest more than 24 deep"},
		{"m.fga", fga(strings.Repeat("# padding\n", 110_000)), "the limit is 1024 KiB"},
		{"s.fga.yaml", "model: |\n" + indent(fga(strings.Repeat("# padding\n", 110_000))), "larger than 1 MiB"},
		{"m.fga", "model\n  schema 1.0\ntype user", `schema "1.0" cannot be converted`},
		{"m.fga", "# nothing\n", "the model is empty"},
		{"fga.mod", "schema: '1.2'\ncontents: [../other.fga]", "in this folder or below it"},
		{"s.fga.yaml", "model: |\n" + indent(fga("define a: b")), "s.fga.yaml:8: doc#a"},
		{"s.fga.yaml", store(`tuples: [{user: "doc:a", relation: parent, object: "doc:b", caveat: {name: c}}]`), `unknown key "caveat"`},
		{"s.fga.yaml", store(`tuples: [{user: "doc:a#", relation: parent, object: "doc:b"}]`), "# stands only between"},
		{"s.fga.yaml", store("tuple_file: absent.yaml"), "absent.yaml"},
		{"s.fga.yaml", store("tuple_file: s.fga.yaml"), "in a tuple"},
		{"s.fga.yaml", store("tupels: []"), `unknown key "tupels"`},

		{"s.zed", zed("permission a = open - parent->a"), "s.zed:7: doc#a cannot be converted: it excludes doc#a"},
		{"s.zed", zed("permission a = open - baned"), `no relation "baned"`},
		{"s.zed", zed("permission a = open->parent"), "must not admit a wildcard"},
		{"s.zed", zed("permission a = parent->parent->open"), "one arrow after another"},
		{"s.zed", zed("permission a = open -"), "s.zed:8: not SpiceDB's language"},
		{"s.zed", zed("permission a = parent.none(open)"), "s.zed:7: not SpiceDB's language"},
		{"s.zed", zed("permission a = " + nested(100_000, "open")), "s.zed:7: brackets nest more than 24 deep"},
		{"s.zed", zed("permission a = open" + strings.Repeat("+open", 100_001)), "more than 100000 terms"},
		{"s.zed", zed("...absent"), `no partial "absent"`},
		{"s.zed", zed("...loop") + "\npartial loop {\n...loop\n}", "includes itself"},
		{"s.zed", zed("...p0") + "\n" + bomb, "larger than 4 MiB with their partials"},
		{"s.zed", zed("") + "\nimport \"../other.zed\"", "in this folder or below it"},
		{"s.zed", "caveat c(x " + strings.Repeat("list<", 100_000), "nest more than 24 deep"},
		{"s.zed", "caveat c(x money) { x > 1 }\ndefinition user {}", "s.zed:1: condition c cannot be converted"},
		{"s.zed", "", "at least one type"},
		{"v.yaml", "schema: definition user {}\nrelationships: |\n\n  doc:a#viewer@user:ana[late", `v.yaml:4: "doc:a#viewer@user:ana[late" is not a relationship`},
		{"v.yaml", "schema: definition user {}\nrelationships: doc:a#viewer@user:ana[expiration:2030-01-01]", "is not a time"},
		{"v.yaml", "schema: definition user {}\nrelationships: [a]", "expected text"},
		{"v.yaml", "relationships: ''", "found no model"},
		{"model.txt", header, "name an OpenFGA file"},
	} {
		t.Run(c.want, func(t *testing.T) {
			_, err := Convert(one(t, c.name, c.text))
			Fails(t, err, c.want)
		})
	}
}

// Each of these could otherwise lose a tuple's condition.
func TestBrokenTables(t *testing.T) {
	const start = "user_type,user_id,relation,object_type,object_id,"
	for text, want := range map[string]string{
		start + "condition\n":                                                       `t.csv:1: the header has an unknown or repeated column "condition"`,
		start + "\nuser,ana,editor,doc,a,late":                                      "t.csv:2: column 6 has a value, but no name",
		start + "condition_name\nuser,ana,editor,doc,a":                             "t.csv:2: the row has 5 cells",
		start + "condition_context\n" + `user,ana,editor,doc,a,"{""hour"": 1}"`:     "no condition_name",
		start + "condition_name,condition_context\nuser,ana,editor,doc,a,late,hour": "not a well-formed JSON object",
		"user_type,user_id\n":                                                       "lacks the column relation",
		"":                                                                          "no header",
	} {
		_, _, err := Tuples(one(t, "m.fga", guarded), one(t, "t.csv", text))
		Fails(t, err, want)
	}
}

func addSeeds(f *testing.F, patterns ...string) {
	for _, pattern := range patterns {
		for _, path := range Must(filepath.Glob("testdata/" + pattern))(f) {
			f.Add(string(Must(os.ReadFile(path))(f)))
		}
	}
}

// Whatever text converts must give a project that loads.
func FuzzModels(f *testing.F) {
	addSeeds(f, "openfga/modules/*", "spicedb/common/*")
	f.Add(guarded)
	f.Add(`{"schema_version": "1.1", "type_definitions": [{"type": "a", "relations": {"b": {"this": {}}}, "metadata": {"relations": {"b": {"directly_related_user_types": [{"type": "a"}]}}}}]}`)
	f.Add("use self\ncaveat c(x uint) { x == 1 }\ndefinition a {\n/* b */ relation b: a | a#d with c\npermission d = (b.all(d) + self) & b->b - nil\n}")
	f.Fuzz(func(t *testing.T, text string) {
		for _, name := range []string{"m.fga", "s.zed"} {
			if project, err := Convert(one(t, name, text)); err == nil {
				OK(t, project.Write(t.TempDir()))
			}
		}
	})
}

// A tuple that is read has all its parts, and SpiceDB's spelling of it reads the same again.
func FuzzTuples(f *testing.F) {
	addSeeds(f, "openfga/staff.csv")
	f.Add(`doc:a#viewer@team:b#member[late:{"hour": [1]}][expiration:2030-01-01T00:00:00Z]` + "\ndoc:a viewer user:*")
	f.Fuzz(func(t *testing.T, content string) {
		rows, _ := openfga.ParseTable(peer.Text{Content: content})
		lines, _ := spicedb.ParseRelationships(peer.Text{Content: content})
		for _, tuple := range append(rows, lines...) {
			if tuple.Object == "" || tuple.Relation == "" || tuple.Subject == "" || len(tuple.Params) > 0 && tuple.Condition == "" {
				t.Errorf("read %#v", tuple)
			}
		}
		for _, tuple := range lines {
			again := Must(spicedb.ParseRelationships(peer.Text{Content: tuple.String()}))(t)
			Equal(t, again[0].String(), tuple.String())
		}
	})
}
