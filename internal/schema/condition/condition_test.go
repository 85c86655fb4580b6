package condition

import (
	"encoding/json"
	"net/netip"
	"strings"
	"testing"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/text/problem"
)

func compiled(params, text string) (*Condition, error) {
	spec := Spec{CEL: text, Params: map[string]string{}}
	for _, param := range strings.Fields(params) {
		name, typ, _ := strings.Cut(param, ":")
		spec.Params[name] = typ
	}
	var problems problem.List
	return Compile("c", spec, &problems), problems.Err()
}

func TestEvaluation(t *testing.T) {
	many := "[" + strings.Repeat("1,", 999) + "1]"
	for _, c := range []struct{ params, cel, stored, request, want string }{
		{"x:int", "x < 3", "", `{"x": 2}`, "true"},
		{"x:int", "x < 3", `{"x":5}`, `{"x": 2}`, "false"},
		{"x:int", "x == 9007199254740993", "", `{"x": "9007199254740992"}`, "false"},
		{"x:int", "x == 20", "", `{"x": 2.0e1}`, "true"},
		{"x:int", "x < 3", "", `{"x": 2.5}`, "parameter x: expected a whole number"},
		{"x:int", "x < 3", "", `{"x": 18446744073709551617}`, "expected a whole number"},
		{"x:int", "!(x < 3)", "", `{"x": null}`, "lacks the parameter x"},
		{"x:int y:int", "x < 3 || y < 3", "", `{"y": 1}`, "true"},
		{"x:int y:int", "x < 3 && y < 3", "", `{"y": 4}`, "false"},
		{"x:int y:int", "x < 3 || y < 3", "", `{"y": 4}`, "lacks the parameter x"},
		{"x:int", "x != 1", "", `{}`, "lacks the parameter x"},
		{"x:string", "!(x in ['a', 'b'])", "", `{}`, "lacks the parameter x"},
		{"x:string", "!(x in [])", "", `{"x": "a"}`, "true"},
		{"x:map<any>", "!has(x.a)", "", `{}`, "lacks the parameter x"},
		{"x:map<any>", "x.?a.orValue(1) == 1", "", `{}`, "lacks the parameter x"},
		{"x:list<int>", "x.all(i, i > 0)", "", `{}`, "lacks the parameter x"},
		{"x:uint", "x > 0u && x < 2", "", `{"x": 1}`, "true"},
		{"x:uint", "x > 0u", "", `{"x": -1}`, "not negative"},
		{"x:double", "!(x > 1.0)", "", `{"x": "NaN"}`, "expected a number"},
		{"x:bool", "x", "", `{"x": "true"}`, "true"},
		{"x:string", "x == '1'", "", `{"x": 1}`, "expected text"},
		{"x:bytes", "x == b'hi'", "", `{"x": "aGk="}`, "true"},
		{"t:timestamp d:duration", "d != null && t + d > timestamp('2026-01-01T01:00:00Z')", `{"d":"90m"}`, `{"t": "2026-01-01T00:00:00Z"}`, "true"},
		{"a:ipaddress", "a != null && a.in_cidr('10.0.0.0/8') && a == ipaddress('10.1.2.3')", "", `{"a": "::ffff:10.1.2.3"}`, "true"},
		{"a:ipaddress", "a.in_cidr('fe80::/10')", "", `{"a": "fe80::1%eth0"}`, "true"},
		{"a:ipaddress n:string", "!a.in_cidr(n)", "", `{"a": "10.0.0.1", "n": "ten"}`, "needs a network"},
		{"a:map<any> b:map<any>", "a.isSubtreeOf(b) && !b.isSubtreeOf(a)", `{"a":{"k":{"l":[1]}}}`, `{"b": {"k": {"l": [1], "m": 2}}}`, "true"},
		{"m:map<any>", "m.n == 42", "", `{"m": {"n": 42}}`, "true"},
		{"m:map<any>", "m.n == 42", "", `{"m": {}}`, "no such key"},
		{"a:any b:any", "a == b", "", `{"a": 9007199254740993, "b": 9007199254740992}`, "false"},
		{"x:any", "x", "", `{"x": 1}`, "neither true nor false"},
		{"x:list<int>", "x.all(i, x.all(j, i == j))", "", `{"x": ` + many + `}`, "cost limit"},
	} {
		result := Must(compiled(c.params, c.cel))(t).Evaluate(c.stored, Must(DecodeParams(c.request))(t), time.Time{})
		got := result.Unknown
		if got == "" {
			got = string(Must(json.Marshal(result.True))(t))
		}
		if !strings.Contains(got, c.want) || result.True != (c.want == "true") {
			t.Errorf("%s with %s and %.60s: got %s, want %s", c.cel, c.stored, c.request, got, c.want)
		}
	}
}

func TestOnlyWhatReadsTheRequestSaysSo(t *testing.T) {
	c := Must(compiled("x:int y:int", "x < 3 || y < 3"))(t)
	Equal(t, c.Evaluate(`{"x":1}`, nil, time.Time{}).ReadRequest, false)
	Equal(t, c.Evaluate(`{"x":4}`, nil, time.Time{}).ReadRequest, true)
}

func TestGoValuesAreParameters(t *testing.T) {
	c := Must(compiled("n:int d:duration t:timestamp a:ipaddress l:list<string>", "n == 1 && d == duration('1s') && t.getFullYear() == 1970 && a.in_cidr('::/0') && 'x' in l"))(t)
	params := map[string]any{"n": 1, "d": time.Second, "t": time.Unix(0, 0), "a": netip.IPv6Loopback(), "l": []string{"x"}}
	Equal(t, c.Evaluate("", params, time.Time{}).True, true)
	Equal(t, c.Evaluate(Must(EncodeParams(params))(t), nil, time.Time{}).True, true)
}

func TestFaults(t *testing.T) {
	for _, c := range [][3]string{
		{"x:integer", "true", `c.params.x: "integer" is not one of the types`},
		{"x-y:int", "true", "cannot name a parameter"},
		{"x:int", "x < y", "c.cel, column 5: undeclared reference to 'y'"},
		{"x:int", "x + 1", "gives int"},
		{"x:int", " ", "needs an expression"},
		{"x:" + strings.Repeat("list<", 40) + "int" + strings.Repeat(">", 40), "true", "nests more than"},
	} {
		_, err := compiled(c[0], c[1])
		Fails(t, err, c[2])
	}
	c := Must(compiled("limit:int", "limit > 0"))(t)
	Fails(t, c.CheckParams(`{"limits":1}`), `unknown parameter "limits"`, "limit")
	Fails(t, c.CheckParams(`{"limit":null}`), "expected a whole number")
}
