package review

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/rego"
)

// A Rulebook is all of a configuration that decides, and none of its secrets.
type Rulebook struct {
	Model     pip.Model    `json:"model"`
	Policy    pdp.Spec     `json:"policy"`
	Anonymous string       `json:"anonymous,omitempty"`
	Tokens    []TokenEdges `json:"tokens,omitempty"`
	// Actions are those that the routes spell out.
	Actions []string `json:"actions,omitempty"`

	// These are digests, each empty if there is no such section.
	Rego    string `json:"rego,omitempty"`
	Routes  string `json:"routes,omitempty"`
	Sources string `json:"sources,omitempty"`

	// Check is nil if there is no Rego, or if only its digest is known.
	Check *rego.Check `json:"-"`
}

// RulebookOf takes the settings and the Rego of a configuration that has loaded.
func RulebookOf(f *settings.File, check *rego.Check) Rulebook {
	b := Rulebook{Model: f.Model, Policy: f.Policy, Rego: check.Digest(), Check: check}
	for _, source := range f.Subject {
		var claims settings.Claims
		switch {
		case source.Anonymous != nil:
			b.Anonymous = source.Anonymous.Subject
		case source.JWT != nil:
			claims = source.JWT.Claims
		case source.EnvoyJWT != nil:
			claims = source.EnvoyJWT.Claims
		}
		for _, r := range claims.Relationships {
			if edges := (TokenEdges{From: claims.Type, Label: r.Label, To: r.Type}); !slices.Contains(b.Tokens, edges) {
				b.Tokens = append(b.Tokens, edges)
			}
		}
	}
	var mappings, tables []any
	for _, route := range f.Routes {
		for _, check := range route.Checks() {
			b.Actions = append(b.Actions, route.Actions(check)...)
		}
		for key, check := range route.LaterChecks() {
			if key != "filter" { // its action would add lines to listings that have been released
				b.Actions = append(b.Actions, route.Actions(check)...)
			}
		}
		mappings = append(mappings, mappingOf(&route, f.Accept)...)
	}
	for _, source := range f.Sources {
		tables = append(tables, source.Name, source.Tables)
	}
	if len(mappings) > 0 {
		b.Routes = digest(mappings...)
	}
	if len(tables) > 0 {
		b.Sources = digest(tables...)
	}
	return b
}

func digest(values ...any) string {
	text, _ := json.Marshal(values) // never fails for settings, and sorts the keys of maps
	return fmt.Sprintf("%x", sha256.Sum256(text))
}

func (b *Rulebook) compile() (*pdp.Policy, error) {
	policy, err := pdp.Compile(b.Model, b.Policy)
	if err == nil && b.Anonymous != "" {
		policy = policy.WithAnonymous(b.Anonymous)
	}
	return policy, err
}

// Reads returns the history labels that the policy reads.
func (b *Rulebook) Reads() (graph.Reads, error) {
	policy, err := b.compile()
	if err != nil {
		return nil, err
	}
	return policy.HistoryLabels(), nil
}

func (b *Rulebook) unknowns() Unknowns {
	u := Unknowns{Tokens: b.Tokens}
	if b.Check != nil {
		u.PostCheck = b.Check.Blind()
	} else if b.Rego != "" {
		u.PostCheck = func(context.Context, string, string, string, []string) (bool, error) {
			return false, eval.ErrReadsRequest
		}
	}
	return u
}

// MayDepend reports whether any grant can depend on more than its subject, action and object.
// A source's date that cannot be read leaves its edge in doubt too.
func (b *Rulebook) MayDepend() bool {
	return len(b.Model.Conditions)+len(b.Tokens) > 0 || b.Rego != "" || b.Sources != ""
}
