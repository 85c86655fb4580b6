package strictjson

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

var doubtful = map[string]string{
	`[{"a": {"k": 1, "K": 2}}]`: "repeated",
	"{\"s\": 1, \"\u017f\": 2}": "repeated", // Go's decoder folds the long s too
	`"\udc00"`:                  "surrogate",
	`"\ud83dx"`:                 "surrogate",
	strings.Repeat("9", 101):    "digits",
	`1e99999`:                   "exponent",
	strings.Repeat("[", 200):    "nests",
	`{} {}`:                     "not JSON",
	`{"a": 1,}`:                 "not JSON",
	"\"\xff\"":                  "not JSON",
}

func TestWhatHasTwoReadingsIsRefused(t *testing.T) {
	for text, want := range doubtful {
		_, err := Whole([]byte(text))
		Fails(t, err, want)
	}
	Equal(t, Must(Whole([]byte(`["\ud83d\ude00", "\\ud800", 1E+007]`)))(t), any([]any{"😀", `\ud800`, json.Number("1E+007")}))
}

func FuzzWhole(f *testing.F) {
	for text := range doubtful {
		f.Add([]byte(text))
	}
	f.Add([]byte(`{"a": [1, "x", null, {"b": true}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := Whole(data)
		if err != nil {
			return
		}
		var want any
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.UseNumber()
		OK(t, decoder.Decode(&want))
		Equal(t, [2]any{got, json.Valid(data)}, [2]any{want, true})
	})
}

func TestWhatIsLeftOutIsStillChecked(t *testing.T) {
	some := func(text string) (any, error) {
		return Some([]byte(text), func(path []string) bool { return path[0] == "a" }, new(MaxValues))
	}
	for text, want := range doubtful {
		_, err := some(`{"a": 1, "b": ` + text + `}`)
		Fails(t, err, want)
	}
	var keys strings.Builder
	for i := range 3 * fewKeys {
		fmt.Fprintf(&keys, `"k%d": {"k0": 1}, `, i)
	}
	Must(some(`{"b": {` + keys.String() + `"z": 1}}`))(t)
	for _, again := range []string{"K1", `\u006b40`} {
		_, err := some(`{"b": {` + keys.String() + `"` + again + `": 1}}`)
		Fails(t, err, "repeated")
	}

	long := "[" + strings.Repeat("0,", MaxValues) + "0]"
	Equal(t, Must(some(`{"b": `+long+`, "a": [{"c": true}]}`))(t), any(map[string]any{"a": []any{map[string]any{"c": true}}}))
	_, err := some(`{"a": ` + long + `}`)
	Fails(t, err, "more than 100000 values")
}

func TestTheKeysOfAHugeObjectCountAsValues(t *testing.T) {
	var keys strings.Builder
	for i := range 2 * MaxValues {
		fmt.Fprintf(&keys, `"k%d": 0, `, i)
	}
	data := []byte(`{"a": "x", "b": {` + keys.String() + `"z": 1}}`)
	_, err := Some(data, func(path []string) bool { return path[0] == "a" }, new(MaxValues))
	Fails(t, err, "more than 100000 values")
	Must(Whole(data))(t)
}
