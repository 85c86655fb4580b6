package route

import (
	"encoding/json"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// In any body that narrow takes, encoding/json must find what was written, and all else unchanged.
func FuzzWritingIntoABody(f *testing.F) {
	for _, text := range []string{
		`{}`, ` { } `, `[]`, `null`, `{"a":null}`, `{"a":{}}`, `{"a":1}`, `{"x":"}","a":{"y":[],"b_c":[1]}}`, `{"a":{"b_c":null,"z":0}}`,
		`{"a":{"bC":1}}`, `{"a":{"b_c":1,"b_c":2}}`, `{"\u0061":{"b_c":1}}`, `{"A":{}}`,
	} {
		f.Add(text)
	}
	decode := func(text []byte) (root any) {
		decoder := json.NewDecoder(strings.NewReader(string(text)))
		decoder.UseNumber()
		_ = decoder.Decode(&root) // it stays nil
		return root
	}
	f.Fuzz(func(t *testing.T, text string) {
		body, err := strictjson.CheckStrictly([]byte(text))
		if err != nil {
			return
		}
		into := variable{path: []string{"a", "b_c"}, noTwins: true}
		_, kind, err := locate(body, body.Root(), &into)
		want, isObject := decode(body).(map[string]any)
		if err != nil || kind == isUnusable || !isObject {
			return
		}
		if want["a"] == nil {
			want["a"] = map[string]any{}
		}
		want["a"].(map[string]any)["b_c"] = `"new`
		written := body.With(into.path, strictjson.Quote(`"new`))
		Equal(t, json.Valid(written), true)
		Equal(t, decode(written), any(want))
	})
}
