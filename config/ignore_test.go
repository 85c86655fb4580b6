package config

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestIgnoreAcceptsAWarningOnlyWhereItStands(t *testing.T) {
	const (
		rule     = "effect: allow}\n"
		misspelt = "    - {principal: p, object: 'doc:*', actions: raed, effect: deny"
	)
	for _, c := range [][3]string{
		{"action: read}", "action: raed}", "so this route always answers 403 [never-allowed]"},
		{"action: read}", "action: raed, ignore: [never-allowed]}", ""},
		{"", "  - {match: '/a/*', object: 'doc:x', action: x, ignore: never-allowed}", "[literal-pattern]"},
		{"action: read}", "action: read, ignore: never-allowed}", ":17:73: routes[0] raises no warning never-allowed"},
		{"action: read}", "action: raed, ignore: never-allow}", `[never-allowed]|did you mean "never-allowed"? [unknown-ignore]`},
		{"action: read}", "action: read, ignore: ['']}", "[unknown-ignore]"},
		{"action: read}", "action: read, ignore: never-allowed}\n  - {match: /x, object: 'doc:x', action: x}", "[needless-|[never-"},
		{rule, rule + misspelt + ", ignore: misspelt-action}\n", ""},
		{rule, "effect: allow, ignore: misspelt-action}\n" + misspelt + "}\n", "[needless-ignore]|[misspelt-action]"},
	} {
		path := write(t, c[0], c[1])
		warnings := Must(Load(path, Everything))(t).Warnings
		want := strings.FieldsFunc(c[2], func(r rune) bool { return r == '|' })
		Equal(t, [2]any{warnings, len(warnings)}, [2]any{warnings, len(want)})
		Contains(t, fmt.Sprint(errors.Join(warnings...)), want...)
		// This scope looks for no such warnings, and leaves the routes unread, so it cannot judge an ignore.
		Lacks(t, fmt.Sprint(Must(Load(path, Decisions))(t).Warnings), "-ignore")
	}
}

func TestAnErrorDoesNotMakeAnIgnoreLookNeedless(t *testing.T) {
	_, err := Load(write(t, "effect: allow", "effect: permit, ignore: shadowed-rule"), Everything)
	Fails(t, err, "permit")
	Lacks(t, err.Error(), "needless")
}
