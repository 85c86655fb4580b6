package mapping

import (
	"fmt"
	"strings"
	"testing"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

func testModel(t testing.TB, more ...string) *schema.Model {
	labels := map[string][]string{"member": {"user -> team", "team -> team"}, "views": {"user -> doc", "user:* -> doc"}}
	for i := 0; i < len(more); i += 2 {
		labels[more[i]] = []string{more[i+1]}
	}
	return Must(schema.Compile([]string{"user", "team", "doc"}, labels))(t)
}

func compile(t testing.TB, model *schema.Model, text string) ([]*Plan, error) {
	var sources []Source
	if err := (&yamlfile.Decoder{}).Decode(Must(yamlfile.Parse("", []byte(text)))(t), &sources); err != nil {
		return nil, err
	}
	var problems problem.List
	plans := Compile(sources, model, &problems, &problems)
	return plans, problems.Err()
}

func oneTable(table string) string { return "{name: app, tables: [" + table + "]}" }

func TestMistakesAreNamedWithTheirPlace(t *testing.T) {
	const edge = `edges: "user:{u} member team:{t}"`
	for text, want := range map[string]string{
		oneTable(`{table: m, edges: "user:{u} member"}`):                               "sources[0].tables[0].edges[0]: an edge has three parts",
		oneTable(`{table: m, edges: "user:{u membr team:{t}"}`):                        "a { is not closed",
		oneTable(`{table: m, edges: "user:u} member team:{t}"}`):                       "a } has no {",
		oneTable(`{table: m, edges: "user:{} member team:{t}"}`):                       "cannot name a table or a column",
		oneTable(`{table: m, edges: "user{u} member team:{t}"}`):                       "TYPE:ID",
		oneTable(`{table: m, edges: "user: member team:{t}"}`):                         "TYPE:ID",
		oneTable(`{table: m, edges: "user:{u} membr team:{t}"}`):                       `did you mean "member"`,
		oneTable(`{table: m, edges: "team:{u} member user:{t}"}`):                      "does not lead from team to user",
		oneTable(`{table: m, edges: "usr:{u} {role} team:{t}"}`):                       `unknown type "usr"`,
		oneTable(`{table: m, edges: "doc:{u} {role} team:{t}"}`):                       "no label that this edge could fit",
		oneTable(`{table: m}`):                                                         "from 1 to 64 edges",
		oneTable(`{` + edge + `}`):                                                     "either table or query",
		oneTable(`{table: m, query: SELECT 1, ` + edge + `}`):                          "either table or query",
		oneTable(`{table: a.b.c, ` + edge + `}`):                                       "is not a table",
		oneTable(`{table: m, where: {a: []}, ` + edge + `}`):                           "where.a: give a value, null",
		oneTable(`{table: m, where: {a: }, ` + edge + `}`):                             "where.a: give a value, null",
		oneTable(`{table: m, where: {a: {not: 1}}, ` + edge + `}`):                     "takes one value",
		`{name: app, publication: p, tables: {query: SELECT 1, ` + edge + `}}`:         "a query cannot be followed live",
		`{name: app, every: 0s, tables: {table: m, ` + edge + `}}`:                     "every must be at least",
		`{name: app, every: 1m, max_staleness: 1m, tables: {table: m, ` + edge + `}}`:  "must be longer than every",
		`{name: app, every: 1m, max_staleness: 70s, tables: {table: m, ` + edge + `}}`: "less than twice every",
		`{name: app}`: "from 1 to 256 tables",
		"[" + oneTable(`{table: m, `+edge+`}`) + ", " + oneTable(`{table: m, `+edge+`}`) + "]": "sources[1].name: another source",
	} {
		_, err := compile(t, testModel(t), text)
		Fails(t, err, want)
	}
}

func TestTablesTestsAndTimesAreRead(t *testing.T) {
	plan := Must(compile(t, testModel(t), `{name: app, every: 1m, tables: [
		{table: '"a.b".C d', where: {x: [null, "null", 1], y: ~}, edges: "user:{user id} member team:{t}"},
		{table: '"a.b".C d', edges: "user:{u} member team:{t}"}, {query: "SELECT 1;", edges: "user:{u} member team:{t}"}]}`))(t)[0]
	Equal(t, plan.MaxStaleness, 3*time.Minute)
	Equal(t, plan.Tables[0].Path, []string{"a.b", "C d"})
	Equal(t, plan.Tables[0].Columns, []string{"user id", "t"})
	Equal(t, plan.Tables[0].Where, []Test{{"x", []string{"null", "1"}, true}, {"y", nil, true}})
	Equal(t, plan.Holders(), []string{`source app, table "a.b".C d`, `source app, table "a.b".C d #2`, "source app, query"})
}

func TestRowsBecomeEdges(t *testing.T) {
	for _, c := range []struct{ edges, row, want, misfit string }{
		{`"user:{a} {b} team:{c}"`, "ana|member|x y", "user:ana member team:x y", ""},
		{`"{a}:{b} member team:t-{c}"`, "team|a:b|1", "team:a:b member team:t-1", ""},
		{`"{a} member {b}"`, "user:ana|team:x", "user:ana member team:x", ""},
		{`"user:* views doc:{a}"`, "plan", "user:* views doc:plan", ""},
		{`["user:{a} member team:{b}", "user:{a} views doc:{c}"]`, "ana|NULL|plan", "user:ana views doc:plan", ""},
		{`["user:{a} {b} team:x", "user:{a} views doc:d"]`, "ana|boss", "user:ana views doc:d", `unknown label "boss"`},
		{`"user:{a} views doc:{b}"`, "*|plan", "", "cannot be the id *"},
		{`"user:{a} views doc:{b}"`, "ana|*", "", "cannot be the id *"},
		{`"user:{a}{b} views doc:d"`, "|*", "", "cannot be the id *"},
		{`"{a} views doc:d"`, "user:*", "", "cannot be the id *"},
		{`"{a}:{b} views doc:d"`, "user:ana|x", "", "colon"},
		{`"user:{a} views doc:d"`, "", "", "the id is empty"},
		{`"user:{a} {b} doc:d"`, "ana|allowed(read)", "", "unknown label"},
		{`"user:{a} views doc:d", expires: e`, "ana|NULL", "user:ana views doc:d", ""},
		{`"user:{a} views doc:d", expires: e`, "ana|infinity", "user:ana views doc:d", ""},
		{`"user:{a} views doc:d", expires: e`, "ana|2030-01-02 03:04:05.5+00", "user:ana views doc:d until 2030-01-02T03:04:05.5Z", ""},
		{`"user:{a} views doc:d", expires: e`, "ana|2030-01-02 03:04:05+02", "user:ana views doc:d until 2030-01-02T01:04:05Z", ""},
		{`"user:{a} views doc:d", expires: e`, "ana|2030-01-02", "user:ana views doc:d until 2030-01-02T00:00:00Z", ""},
		{`"user:{a} views doc:d", expires: e`, "ana|0001-01-01 00:00:00", "user:ana views doc:d until 1970-01-01T00:00:01Z", ""},
		{`"user:{a} views doc:d", expires: e`, "ana|10000-01-01 04:59:59+00", "user:ana views doc:d until 9999-12-31T23:59:59.999999Z", ""},
		{`"user:{a} views doc:d", expires: e`, "ana|5874897-12-31", "user:ana views doc:d until 9999-12-31T23:59:59.999999Z", ""},
		{`"user:{a} views doc:d", expires: e`, "ana|0001-12-31 23:00:00+00 BC", "user:ana views doc:d until 1970-01-01T00:00:01Z", ""},
		{`"user:{a} views doc:d", expires: e`, "ana|02026-01-01", "user:ana views doc:d unknown", "not a time"},
		{`"user:{a} views doc:d", expires: e`, "ana|-infinity", "user:ana views doc:d until 1970-01-01T00:00:01Z", ""},
		{`"user:{a} views doc:d", expires: e`, "ana|0000-00-00 00:00:00", "user:ana views doc:d unknown", "not a time"},
		{`"user:{a} views doc:d", expires: e`, "ana|", "user:ana views doc:d unknown", "not a time"},
		{`"user:{a} views doc:d", expires: e`, "ana|1700000000", "user:ana views doc:d unknown", "not a time"},
	} {
		var row Row
		for value := range strings.SplitSeq(c.row, "|") {
			if row = append(row, []byte(value)); value == "NULL" {
				row[len(row)-1] = nil
			}
		}
		made, misfit := Must(compile(t, testModel(t), oneTable("{table: m, edges: "+c.edges+"}")))(t)[0].Tables[0].Edges(nil, row)
		var got string
		for _, m := range made {
			if got += m.From + " " + m.Label + " " + m.To; m.Unreadable {
				got += " unknown"
			} else if !m.Expires.IsZero() {
				got += " until " + m.Expires.Format(time.RFC3339Nano)
			}
		}
		if Equal(t, got, c.want); c.misfit == "" {
			OK(t, misfit)
		} else {
			Fails(t, misfit, c.misfit)
		}
	}
}

func TestAPlanIsTheSameUnlessTheModelChangesWhatItsRowsMake(t *testing.T) {
	plan := func(more ...string) *Plan {
		return Must(compile(t, testModel(t, more...), oneTable(`{table: m, edges: "user:{u} {role} team:{t}"}`)))(t)[0]
	}
	Equal(t, plan().Same(plan("owns", "user -> doc")), true)
	Equal(t, plan().Same(plan("leads", "user -> team")), false)
	Equal(t, plan().Same(plan("knows", "team <-> user")), false)
}

func FuzzTemplates(f *testing.F) {
	f.Add("{a}:{b} {c} team:t-{a}", "user")
	f.Add("user:{a} views doc:{b}", "*")
	model := testModel(f)
	f.Fuzz(func(t *testing.T, text, value string) {
		var problems problem.List
		plans := Compile([]Source{{Name: "a", Tables: []SourceTable{{Table: "t", Edges: []string{text}}}}}, model, &problems, &problems)
		if len(problems) > 0 {
			return
		}
		table := plans[0].Tables[0]
		var row Row
		for range table.Columns {
			row = append(row, []byte(value))
		}
		made, _ := table.Edges(nil, row)
		for _, m := range made {
			OK(t, model.CheckEdge(m.From, m.Label, m.To))
			Equal(t, m.From == "user:*" && !strings.Contains(text, ":* "), false)
		}
	})
}

func TestADraftFollowsTheKeys(t *testing.T) {
	id := []string{"id"}
	to := func(column, table string) Reference { return Reference{[]string{column}, []string{table}, id} }
	draft := NewDraft([]Described{
		{Path: []string{"User"}, Key: id}, {Path: []string{"users"}, Key: id}, {Path: []string{"companies"}, Key: id},
		{Path: []string{"keys"}, Key: []string{"apiToken"}, References: []Reference{to("user_id", "users")}},
		{Path: []string{"uses"}, Key: id, References: []Reference{{[]string{"by"}, []string{"keys"}, []string{"apiToken"}}}},
		{Path: []string{"logs"}, References: []Reference{to("user_id", "users")}},
		{
			Path: []string{"Docs"}, Key: id, Columns: []Column{{Name: "title"}, {Name: "deleted_at", Time: true}},
			References: []Reference{to("authorId", "User"), to("self", "companies"), {[]string{"mail"}, []string{"users"}, []string{"mail"}}},
		},
		{
			Path: []string{"staff"}, Key: id, References: []Reference{to("company_id", "companies"), to("user_id", "User")},
			Columns: []Column{{Name: "id"}, {Name: "role", Choices: []string{"boss", "clerk"}}, {Name: "valid_until", Time: true}, {Name: "active", Boolean: true}},
		},
		{Path: []string{"shares"}, Key: []string{"a", "b"}, Columns: []Column{{Name: "role"}, {Name: "why"}}, References: []Reference{to("a", "users"), to("b", "Docs")}},
	})
	Equal(t, draft.Types, []string{"company", "doc", "user", "user-2"})
	Equal(t, fmt.Sprint(draft.Labels), "map[author:[doc -> user] boss:[user -> company] clerk:[user -> company] self-of:[doc -> company] share:[user-2 -> doc]]")
	Equal(t, draft.Tables[:2], []DraftTable{
		{Table: "Docs", Edges: []string{"doc:{id} author user:{authorId}", "doc:{id} self-of company:{self}"}, Where: [][2]string{{"deleted_at", "null"}}},
		{Table: "staff", Edges: []string{"user:{user_id} {role} company:{company_id}"}, Where: [][2]string{{"active", "true"}}, Expires: "valid_until"},
	})
	Contains(t, draft.Tables[2].Note, "write {role}")
	Contains(t, strings.Join(draft.Notes, "\n"), "keys is left out", "uses (by) is left out", "logs is left out", "Docs (mail) is left out")
}

func TestADraftUsesOrNotesWhatMarksADeadRow(t *testing.T) {
	id := []string{"id"}
	draft := func(columns ...Column) *Draft {
		return NewDraft([]Described{
			{Path: []string{"users"}, Key: id}, {Path: []string{"docs"}, Key: id, Columns: []Column{{Name: "deleted_at", Time: true}}},
			{
				Path: []string{"shares"}, Key: id, Columns: columns,
				References: []Reference{{[]string{"u"}, []string{"users"}, id}, {[]string{"d"}, []string{"docs"}, id}},
			},
		})
	}
	// A text column makes the table a type of its own, and not a join table.
	for _, beside := range []Column{{Name: "created_at", Time: true}, {Name: "comment"}} {
		for _, c := range []struct {
			column         Column
			where, expires string
		}{
			{Column{Name: "is_deleted", Boolean: true}, "[false, null]", ""},
			{Column{Name: "isRevoked", Boolean: true}, "[false, null]", ""},
			{Column{Name: "IS_ACTIVE", Boolean: true}, "true", ""},
			{Column{Name: "disabledAt", Time: true}, "null", ""},
			{Column{Name: "expires_at", Time: true}, "", "expires_at"},
			{Column{Name: "validto", Time: true}, "", "validto"},
			{Column{Name: "expires_at"}, "", ""},
			{Column{Name: "is_deleted"}, "", ""},
			{Column{Name: "invite_status"}, "", ""},
			{Column{Name: "starts_at", Time: true}, "", ""},
		} {
			table := draft(beside, c.column).Tables[0]
			Equal(t, table.Expires, c.expires)
			if c.where != "" {
				Equal(t, table.Where, [][2]string{{c.column.Name, c.where}})
			}
			Equal(t, strings.Contains(table.Note, c.column.Name), c.where+c.expires == "")
			Lacks(t, table.Note, beside.Name)
		}
	}
	Contains(t, strings.Join(draft().Notes, "\n"), "to a row of docs last whatever is in its deleted_at")
}
