package strictjson

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

// FuzzSpans holds the spans to what encoding/json finds.
func FuzzSpans(f *testing.F) {
	for _, seed := range []string{
		`[]`, ` [ 1 , -2.5e3,"a\\","]\"[" ,null,{"id":"}"},[[],{}] ] `, `{"id":7}`, `{"a":1,"ID":2,"id":3}`, `{"\u0069d":"x\ud800"}`, `7`, `{"a":{"id":1},"A":[{"id":2}]}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text, valid := Check(data)
		if !valid {
			return
		}
		root := text.Root()
		switch text[root.Start] {
		case '[':
			var want, again []json.RawMessage
			OK(t, json.Unmarshal(data, &want))
			elements := slices.Collect(text.Elements(root))
			OK(t, json.Unmarshal(text.Keep(root, elements[len(elements)/2:]), &again))
			Equal(t, len(elements), len(want))
			Equal(t, again, want[len(want)/2:])
		case '{':
			var want, rest map[string]json.RawMessage
			OK(t, json.Unmarshal(data, &want))
			if id, found := text.Find(root, []string{"id"}); found && !bytes.Equal(want["id"], text[id.Start:id.End]) {
				t.Fatalf("found %s, not %s", text[id.Start:id.End], want["id"])
			}
			OK(t, json.Unmarshal(text.Without([]string{"id"}), &rest))
			for key, value := range want {
				Equal(t, bytes.Equal(rest[key], value), !strings.EqualFold(key, "id"))
			}
			Equal(t, json.Valid(text.Without([]string{"a", "id"})), true)
			with := text.With([]string{"a", "id"}, Valid("7"))
			Equal(t, json.Valid(with), true)
			Equal(t, bytes.Contains(with[:with.Root().Start+len(`{"a":{"id":7`)], []byte(`{"a":{"id":7`)), true)
		}
	})
}
