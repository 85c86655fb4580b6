package rego_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/rego"
)

func TestAReviewReadsAResultAsARequestDoes(t *testing.T) {
	for module, want := range map[string]bool{
		`allow := {"allowed": true}`: true, `allow := {"allowed": false}`: false, `allow := {}`: false, `allow := false`: false,
	} {
		check := Must(load(t, module, patient))(t)
		Equal(t, Must(check.Blind()(t.Context(), "user:ana", "doc:1", "read", nil))(t), want)
		Equal(t, Must(run(t, check))(t), want)
	}
}

func TestAReviewFailsWhenItsQueryDoes(t *testing.T) {
	check := Must(load(t, "allow if not large\nlarge if to_number(input.subject.id) > 5", patient))(t)
	passed, err := check.Blind()(t.Context(), "user:ana", "doc:1", "read", nil)
	Fails(t, err, "a.rego:3: eval_builtin_error")
	Equal(t, passed, false)

	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	passed, err = check.Blind()(cancelled, "user:1", "doc:1", "read", nil)
	Is(t, err, context.Canceled)
	Equal(t, passed, false)
}

func TestAReviewStaysRightPastTheAnswersThatItRemembers(t *testing.T) {
	blind := Must(load(t, `allow := endswith(input.subject.id, "0")`, patient))(t).Blind()
	for i := range 50_011 {
		Equal(t, Must(blind(t.Context(), fmt.Sprint("user:", i), "doc:1", "read", nil))(t), i%10 == 0)
	}
}

func TestACallNeedsNoOperands(t *testing.T) {
	Equal(t, Must(run(t, Must(load(t, "allow if time.now_ns()", patient))(t)))(t), true)
}

func TestRulesThatDisagreeAreAnError(t *testing.T) {
	passed, err := run(t, Must(load(t, "allow := true if input.principals\nallow := false if input.principals", patient))(t))
	Fails(t, err, "a.rego:", "eval_conflict_error")
	Equal(t, passed, false)
}

func TestInputThatIsNotJSONIsAnError(t *testing.T) {
	check := Must(load(t, "allow if not input.context.banned", patient))(t)
	input := rego.Input{Context: map[string]any{"banned": make(chan int)}}
	passed, err := check.PostCheck(input, nil)(t.Context(), "user:ana", "doc:1", "read", nil)
	Fails(t, err, "building Rego's input")
	Equal(t, passed, false)
}

func TestMistakesInTheQueryAndTheData(t *testing.T) {
	huge := filepath.Join(Dir(t, map[string]string{"huge.yaml": ""}), "huge.yaml")
	OK(t, os.Truncate(huge, 64<<20+1))
	for _, c := range []struct {
		options rego.Options
		data    []string
		want    string
	}{
		{rego.Options{Query: "input.allow"}, nil, "is not the name of a rule"},
		{rego.Options{Query: "data.rppm[x]"}, nil, "is not the name of a rule"},
		{rego.Options{Query: "1 +"}, nil, "is not the name of a rule"},
		{rego.Options{Query: "data.rppm.allow.deeper"}, nil, "undefined ref"},
		{rego.Options{Data: []string{huge}}, nil, "the file is too large"},
		{patient, []string{"a: [1"}, "0.yaml:"},
		{patient, []string{"[1]"}, "must hold an object"},
		{patient, []string{""}, "must hold an object"},
	} {
		_, err := load(t, "allow := true", c.options, c.data...)
		Fails(t, err, c.want)
	}
}
