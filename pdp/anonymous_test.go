package pdp_test

import (
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

func TestTheAnonymousSubjectIsDeniedWhereOwnHistoryCouldDeny(t *testing.T) {
	model := pip.Model{Types: []string{"user", "doc"}}
	principal := func(name, match string, unless ...pdp.Condition) pdp.PrincipalRule {
		return pdp.PrincipalRule{Name: name, Match: []pdp.Condition{{Path: match}}, Unless: unless}
	}
	rule := func(principal, object, effect string) pdp.Rule {
		return pdp.Rule{Principal: principal, Object: object, Actions: []string{"pay"}, Effect: effect}
	}
	anyone, paid, allow := principal("anyone", "always"), principal("paid", "allowed(pay)"), rule("anyone", "*", "allow")
	both, deny := []pdp.PrincipalRule{paid, anyone}, rule("paid", "*", "deny")
	only := func(p pdp.PrincipalRule) pdp.Spec {
		return pdp.Spec{Principals: []pdp.PrincipalRule{p}, Rules: []pdp.Rule{allow}}
	}
	named := only(principal("anyone", "always", pdp.Condition{Path: "paid"}))
	named.Paths = map[string]string{"paid": "allowed(pay)"}
	for name, c := range map[string]struct {
		spec pdp.Spec
		want pdp.Outcome
	}{
		"no history":                {only(anyone), pdp.Permit},
		"a pasted no-break space":   {only(principal("anyone", "always\u00a0", pdp.Condition{Path: "allowed(pay)"})), pdp.Deny},
		"a named path":              {named, pdp.Deny},
		"a deny rule":               {pdp.Spec{Principals: both, Rules: []pdp.Rule{allow, deny}}, pdp.Deny},
		"one for another object":    {pdp.Spec{Principals: both, Rules: []pdp.Rule{allow, rule("paid", "doc:2", "deny")}}, pdp.Permit},
		"one that is overridden":    {pdp.Spec{Conflict: "allow-override", Principals: both, Rules: []pdp.Rule{allow, deny}}, pdp.Permit},
		"an earlier principal":      {pdp.Spec{Matching: "first-match", Principals: both, Rules: []pdp.Rule{allow}}, pdp.Deny},
		"a later principal":         {pdp.Spec{Matching: "first-match", Principals: []pdp.PrincipalRule{anyone, paid}, Rules: []pdp.Rule{allow}}, pdp.Permit},
		"an exclusion":              {only(pdp.PrincipalRule{Name: "anyone", Match: []pdp.Condition{{Path: "self - allowed(pay) ; ^allowed(pay)", To: "subject"}}}), pdp.Deny},
		"an unless":                 {only(principal("anyone", "always", pdp.Condition{Path: "allowed(*)", To: "any"})), pdp.Deny},
		"one towards the subject":   {only(principal("anyone", "always", pdp.Condition{Path: "^allowed(pay)", From: "object", To: "subject"})), pdp.Deny},
		"one on everyone's history": {only(principal("anyone", "always", pdp.Condition{Path: "^allowed(pay)", From: "object", To: "any"})), pdp.Permit},
	} {
		g := Must(pip.Open(t.Context(), model, pip.Options{}))(t)
		engine := Must(pdp.New(t.Context(), g, Must(pdp.Compile(model, c.spec))(t).WithAnonymous("user:guest"), pdp.CacheOptions{}))(t)
		for subject, want := range map[string]pdp.Outcome{"user:guest": c.want, "user:ana": pdp.Permit} {
			d := Must(engine.Decide(t.Context(), pdp.Request{Subject: subject, Action: "pay", Object: "doc:1", DryRun: true}))(t)
			Equal(t, [3]any{name, subject, d.Outcome}, [3]any{name, subject, want})
		}
		engine.Close()
		OK(t, g.Close())
	}
}
