package relfile

import (
	"path/filepath"
	"testing"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/problem"
)

func readTerms(t *testing.T, name, text string, conditions bool) (terms []store.Terms, warnings problem.List, err error) {
	err = Read(filepath.Join(Dir(t, map[string]string{name: text}), name), conditions, &warnings, func(row Row) error {
		terms = append(terms, row.Terms)
		return nil
	})
	return terms, warnings, err
}

func TestTermsInEachKindOfFile(t *testing.T) {
	want := []store.Terms{{Expires: time.Date(2027, 3, 5, 0, 0, 0, 0, time.UTC), Condition: "c", Params: `{"a":[1.50],"b":"<"}`}, {}}
	for _, file := range [][2]string{
		{"a.csv", "from,label,to,Expires,condition,params\nu:a,r,d:1,2027-03-05,c,\"{\"\"b\"\": \"\"<\"\", \"\"a\"\": [1.50]}\"\nu:a,r,d:2\n"},
		{"a.csv", "params;condition;expires;from;label;to\n\"{\"\"a\"\":[1.50],\"\"b\"\":\"\"<\"\"}\";c;05.03.2027 00:00;u:a;r;d:1\n{};NULL;\\N;u:a;r;d:2\n"},
		{"a.yaml", "- {from: 'u:a', label: r, to: 'd:1', expires: 2027-03-05, condition: c, params: {b: <, a: [1.50]}}\n- u:a r d:2"},
		{"a.json", `[{"from": "u:a", "label": "r", "to": "d:1", "expires": "2027-03-05T01:00:00+01:00", "condition": "c", "params": {"b": "<", "a": [1.50]}},
			{"from": "u:a", "label": "r", "to": "d:2", "expires": null, "condition": null, "params": null}]`},
	} {
		terms, warnings, err := readTerms(t, file[0], file[1], true)
		OK(t, err)
		OK(t, warnings.Err())
		Equal(t, terms, want)
	}
}

func TestTermsThatCannotBeReadAreErrorsWithTheirLines(t *testing.T) {
	for _, c := range [][3]string{
		{"a.csv", "from,label,to,expires\nu:a,r,d:1,\nu:a,r,d:2,03/04/2026", "a.csv:3: cannot read the date \"03/04/2026\": either the day or the month"},
		{"a.csv", "from,label,to,expires,expires\n", `a.csv:1: the header names the column "expires" twice`},
		{"a.csv", "u:a,r,d:1,2020-01-01", "a.csv:1: the row has cells outside"},
		{"a.csv", "from,label,to,params\nu:a,r,d:1,x=1", "a.csv:2: the cell under params is not JSON"},
		{"a.csv", "from,label,to,params\nu:a,r,d:1,[1]", "params must map names to values"},
		{"a.yaml", "- from: u:a\n  label: r\n  to: d:1\n  expires: 46085", "a.yaml:4:12: cannot read the date"},
		{"a.yaml", "- {from: 'u:a', label: r, to: 'd:1', expires: [2020-01-01]}", "one value"},
		{"a.yaml", "- {from: 'u:a', label: r, to: 'd:1', expiry: 2020-01-01}", "expires"},
	} {
		_, _, err := readTerms(t, c[0], c[1], true)
		Fails(t, err, c[2])
	}
}

func TestColumnsThatAreNotRead(t *testing.T) {
	terms, warnings, err := readTerms(t, "a.csv", "from,label,to,condition,params,Valid Until\nu:a,r,d:1,as new,many,2020-01-01", false)
	OK(t, err)
	Equal(t, terms, []store.Terms{{}})
	Equal(t, len(warnings), 1)
	Contains(t, warnings.Error(), `a.csv:1: the column "Valid Until" is not read`, "name it expires")
}
