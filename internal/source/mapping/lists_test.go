package mapping

import (
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestAListMakesAnEdgeForEachElement(t *testing.T) {
	table := Must(compile(t, testModel(t), oneTable(`{table: m, edges: "user:{a} views doc:d"}`)))(t)[0].Tables[0]
	for _, c := range []struct {
		form               Form
		value, ids, misfit string
	}{
		{Plain, `{ana,ben}`, `{ana,ben}`, ""},
		{Array, `{ana,ben}`, "ana|ben", ""},
		{Array, `{}`, "", ""},
		{Array, `{NULL,"NULL",ana}`, "NULL|ana", ""},
		{Array, `[0:1][3:3]={{ana},{ben}}`, "ana|ben", ""},
		{Array, `{"a,b","{c}","d\"e\\"," f "}`, `a,b|{c}|d"e\| f `, ""},
		{Array, `{"",ana}`, "ana", "the id is empty"},
		{Array, `{*,ana}`, "ana", "cannot be the id *"},
		{Array, `ana`, "", "not an array"},
		{Array, `{"ana}`, "", "not an array"},
		{Array, "{" + strings.Repeat("a", MaxListBytes) + "}", "", "more than"},
		{PaddedArray, `{"ana  ",benno}`, "ana|benno", ""},
		{Set, `ana,b c`, "ana|b c", ""},
		{Set, ``, "", ""},
		{JSON, `["ana", 12345678901234567890, null, [true]]`, "ana|12345678901234567890|true", ""},
		{JSON, `"\u00e4"`, "ä", ""},
		{JSON, `7`, "7", ""},
		{JSON, `null`, "", ""},
		{JSON, `[{"id": "ben"}, "ana"]`, "ana", "JSON object"},
		{JSON, `["ana"] x`, "", "not JSON"},
	} {
		made, misfit := table.Edges(nil, Row{[]byte(c.value)}, c.form)
		var ids []string
		for _, m := range made {
			ids = append(ids, strings.TrimPrefix(m.From, "user:"))
		}
		Equal(t, strings.Join(ids, "|"), c.ids)
		if c.misfit == "" {
			OK(t, misfit)
		} else {
			Fails(t, misfit, c.misfit)
		}
	}
}

func TestAnEdgeTakesOneList(t *testing.T) {
	table := func(edges string) *Table {
		return Must(compile(t, testModel(t), oneTable(`{table: m, edges: `+edges+`}`)))(t)[0].Tables[0]
	}
	both := table(`"user:{a} views doc:{b}"`)
	Fails(t, both.CheckForms([]Form{Array, Set}), "a and b are both lists")
	OK(t, both.CheckForms([]Form{Array, JSON}))
	OK(t, table(`["user:{a} views doc:d", "user:u views doc:{b}"]`).CheckForms([]Form{Array, Array}))

	made, misfit := both.Edges(nil, Row{[]byte(`{x,y}`), []byte(`[1, 2]`)}, Array, JSON)
	Fails(t, misfit, "both lists")
	Equal(t, made, nil)
	Equal(t, len(Must(both.Edges(nil, Row{[]byte(`{x,y}`), []byte(`1`)}, Array, JSON))(t)), 2)

	// One column that stands twice has the same element in both places.
	made = Must(table(`"user:{a} views doc:{a}"`).Edges(nil, Row{[]byte(`{x,y}`)}, Array))(t)
	Equal(t, []string{made[0].From, made[0].To, made[1].From, made[1].To}, []string{"user:x", "doc:x", "user:y", "doc:y"})
}

func FuzzLists(f *testing.F) {
	f.Add(`[0:1]={{"a\"",NULL},{b,c}}`)
	f.Add(`["a", [1, {}]]`)
	f.Fuzz(func(t *testing.T, value string) {
		for _, form := range []Form{Array, PaddedArray, Set, JSON} {
			elements, _ := form.elements([]byte(value))
			for _, element := range elements {
				Equal(t, element == nil, false)
			}
		}
	})
}
