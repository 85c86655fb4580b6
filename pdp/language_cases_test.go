package pdp_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// Random policies seldom make goals that wait on each other, so here every policy does. The edges
// have no terms, and every pair is asked after each change, so the cache is always warm.
func TestLanguageCirclesOfGoalsHaveTheLeastFixedPoint(t *testing.T) {
	permits := 0
	seeds(t, 150, func(t *testing.T, g generator, _ int) {
		label := func() *path { return &path{op: "label", label: g.pick("q", "r")} }
		onward := func() *path { return &path{op: ";", a: &path{op: "name", label: g.pick(strata[1]...)}, b: label()} }
		body := func() string {
			circle := &path{op: "|", a: &path{op: g.pick("&", "all"), a: onward(), b: onward()}, b: &path{op: "&", a: onward(), b: onward()}}
			return g.text(&path{op: "|", a: circle, b: &path{op: "-", a: &path{op: "label", label: symmetric}, b: label()}})
		}
		spec := allowing(g.text(&path{op: "&", a: onward(), b: &path{op: "&", a: onward(), b: onward()}}))
		spec.Paths = map[string]string{"n0": g.text(label()), "n1": body(), "n2": body()}
		w := &twin{t: t, world: world{spec, g.trees, edgeSet{}}, system: start(t, termModel, spec, caches[2]), policy: Must(pdp.Compile(termModel, spec))(t)}
		for round := range 6 {
			copies := w.filed[min(1, round):]
			for len(copies) < 22 {
				copies = append(copies, held{Edge: pip.Edge{Relationship: edge(g.entity() + " " + g.pick("q", "q", "q", "r", "r", "r", symmetric) + " " + g.entity())}})
			}
			w.setFiles(copies)
			for i := range len(universe) * len(universe) {
				r := pdp.Request{Subject: universe[i/len(universe)], Object: universe[i%len(universe)], Action: "x", DryRun: true}
				got, err := w.Decide(t.Context(), r)
				if w.check(r, got, err); got.Outcome == pdp.Permit {
					permits++
				}
			}
		}
	})
	if !t.Failed() && permits < 2000 {
		t.Fatalf("only %d permits", permits)
	}
}

var driveModel = pip.Model{
	Types:      []string{"user", "bot", "acme/folder.v1"},
	Conditions: map[string]pip.Condition{"in-office": {Params: map[string]string{"address": "ipaddress"}, CEL: `address.in_cidr("10.0.0.0/8")`}},
	Labels: map[string][]string{
		"views":  {"user -> acme/folder.v1", "user:* -> acme/folder.v1", "bot -> acme/folder.v1"},
		"banned": {"user -> acme/folder.v1", "user:* -> acme/folder.v1", "user -> acme/folder.v1 with in-office"},
		"inside": {"acme/folder.v1 -> acme/folder.v1"},
	},
}

func inDrive(words string) string { return strings.ReplaceAll(words, "f:", "acme/folder.v1:") }

func drive(t *testing.T, reader string, given ...string) system {
	spec := allowing("reader")
	spec.Paths = map[string]string{"reader": reader}
	for i := range given {
		given[i] = inDrive(given[i])
	}
	return start(t, driveModel, spec, caches[2], edges(given...)...)
}

func TestLanguageACachedAnswerEndsWithANewBanOrWildcard(t *testing.T) {
	s := drive(t, "(views | reader ; ^inside) - banned", "user:ana views f:top", "f:mid inside f:top", "f:low inside f:mid")
	for _, step := range []struct{ add, remove, permitted string }{
		{"", "", "user:ana"},
		{"user:ana banned f:mid", "", ""},
		{"", "user:ana banned f:mid", "user:ana"},
		{"user:* views f:mid", "", "user:ana user:new user:*"},
		{"bot:* views f:low", "", "user:ana user:new user:* bot:*"},
		{"user:* banned f:low", "", "bot:*"},
	} {
		var add, remove []pip.Relationship
		if step.add != "" {
			add = edges(inDrive(step.add))
		}
		if step.remove != "" {
			remove = edges(inDrive(step.remove))
		}
		Must(s.graph.Write(t.Context(), add, remove))(t)
		var permitted []string
		for _, subject := range []string{"user:ana", "user:new", "user:*", "bot:new", "bot:*"} {
			first, second := s.ask(t, inDrive(subject+" read f:low")), s.ask(t, inDrive(subject+" read f:low"))
			Equal(t, []any{second.Outcome, second.CacheHit}, []any{first.Outcome, true})
			if first.Outcome == pdp.Permit {
				permitted = append(permitted, subject)
			}
		}
		Equal(t, strings.Join(permitted, " "), step.permitted)
	}
	Contains(t, Must(s.Explain(t.Context(), request(inDrive("user:ana read f:low"))))(t).Reason, inDrive("principal p is excluded, as banned holds from user:ana to f:low"))
}

func TestLanguageAnUnknownBanNamesItsParameter(t *testing.T) {
	s := drive(t, "views - banned", "user:ana views f:top")
	r := request(inDrive("user:ana read f:top"))
	r.Contextual = []pip.Edge{{Relationship: edge(inDrive("user:ana banned f:top")), Condition: "in-office"}}
	_, err := s.Decide(t.Context(), r)
	Is(t, err, pdp.ErrUnknown)
	Fails(t, err, "user:ana banned", "condition in-office", "lacks the parameter address")
	r.Params = map[string]any{"address": "192.0.2.1"}
	Equal(t, Must(s.Decide(t.Context(), r))(t).Outcome, pdp.Permit)
}

func TestLanguageACachedAnswerEndsWhenItsConditionIsRewritten(t *testing.T) {
	s, model := drive(t, "views - banned", "user:ana views f:top"), driveModel
	ban := pip.Edge{Relationship: edge(inDrive("user:ana banned f:top")), Condition: "in-office", Params: map[string]any{"address": "192.0.2.1"}}
	Must(s.graph.WriteEdges(t.Context(), []pip.Addition{{Edge: ban}}, nil))(t)
	for _, network := range []string{"10.0.0.0/8", "192.0.2.0/24"} {
		model.Conditions = map[string]pip.Condition{"in-office": {Params: driveModel.Conditions["in-office"].Params, CEL: fmt.Sprintf("address.in_cidr(%q)", network)}}
		OK(t, s.Reload(t.Context(), Must(pdp.Compile(model, allowing("views - banned")))(t), nil))
		s.ask(t, inDrive("user:ana read f:top"))
		got := s.ask(t, inDrive("user:ana read f:top"))
		Equal(t, []bool{got.Outcome == pdp.Permit, got.CacheHit}, []bool{network == "10.0.0.0/8", true})
	}
}

func TestLanguageAPostCheckIsNeverShownAnUnknownPrincipalAsAbsent(t *testing.T) {
	spec := allowing("views")
	spec.Principals = append(spec.Principals, pdp.PrincipalRule{Name: "flagged", Match: []pdp.Condition{{Path: "banned"}}})
	s := start(t, driveModel, spec, caches[2], edge(inDrive("user:ana views f:top")))
	r := request(inDrive("user:ana read f:top"))
	r.Contextual = []pip.Edge{{Relationship: edge(inDrive("user:ana banned f:top")), Condition: "in-office"}}
	Equal(t, Must(s.Decide(t.Context(), r))(t).Principals, []string{"p"})
	r.PostCheck = func(_ context.Context, _, _, _ string, principals []string) (bool, error) {
		return len(principals) == 1, nil
	}
	_, err := s.Decide(t.Context(), r)
	Is(t, err, pdp.ErrUnknown)
}

func TestLanguageOnlyRecursionWithinATestHasADepthLimit(t *testing.T) {
	chain := []string{"user:ana views f:0"}
	for i := range 3000 {
		chain = append(chain, fmt.Sprintf("f:%d inside f:%d", i+1, i))
	}
	Equal(t, drive(t, "(views | reader ; ^inside) - banned", chain...).ask(t, inDrive("user:ana read f:3000")).Outcome, pdp.Permit)
	s := drive(t, "views | all(reader ; ^inside)", chain...)
	Equal(t, s.ask(t, inDrive("user:ana read f:200")).Outcome, pdp.Permit)
	got, err := s.Decide(t.Context(), request(inDrive("user:ana read f:3000")))
	Is(t, err, pdp.ErrBudget)
	Equal(t, got.Outcome, pdp.Indeterminate)
}

var teamModel = pip.Model{
	Types: []string{"user", "team", "doc"},
	Labels: map[string][]string{
		"member":  {"user -> team", "user:* -> team"},
		"manages": {"user -> team"},
		"views":   {"user -> doc", "user:* -> doc"},
		"knows":   {"user <-> user"},
	},
}

func TestLanguageReversalsAndWildcards(t *testing.T) {
	const (
		twoTeams = "user:ana member team:a, user:ana member team:b"
		managed  = "user:ana manages team:a, user:bob member team:a"
		public   = "user:* views doc:1"
	)
	for _, c := range []struct{ path, given, permitted, refused string }{
		{"^in ; in", twoTeams, "team:a team:b, team:a team:a", "team:new team:new, user:new user:new"},
		{"^member ; member", "user:ana member team:a, user:* member team:b", "team:a team:b, team:b team:a", "team:a team:new"},
		{"all(manages ; ^member)", managed, "user:ana user:bob", "user:ana user:new"},
		{"all(manages ; ^member)", managed + ", user:* member team:b", "", "user:ana user:bob, user:ana user:new"},
		{"all(manages ; ^member)", managed + ", user:* member team:a", "user:ana user:bob, user:ana user:new", "user:ana team:a"},
		{"all(views)", public, "", "user:new doc:1, user:* doc:1"},
		{"views - all(views)", public, "user:new doc:1, user:* doc:1", "team:a doc:1"},
		{"all(views ; ^views ; views)", public, "user:new doc:1, user:* doc:1", "team:a doc:1"},
		// Nobody is the only viewer, and there are always two viewers, although the graph knows of none.
		{"^views ; all(views)", public, "", "doc:1 doc:1"},
		{"^views ; (views ; ^views - self) ; views", public, "doc:1 doc:1", "doc:1 doc:2"},
		{"all(knows)", "user:ana knows user:bob, user:bob knows user:cho", "user:bob user:ana", "user:ana user:bob, user:cho user:bob"},
	} {
		t.Run(c.path, func(t *testing.T) {
			spec := allowing(c.path)
			spec.Paths = map[string]string{"in": "member"}
			s := start(t, teamModel, spec, pdp.CacheOptions{}, edges(strings.Split(c.given, ",")...)...)
			for want, pairs := range map[pdp.Outcome]string{pdp.Permit: c.permitted, pdp.NotApplicable: c.refused} {
				for pair := range strings.FieldsFuncSeq(pairs, func(r rune) bool { return r == ',' }) {
					subject, object, _ := strings.Cut(strings.TrimSpace(pair), " ")
					Equal(t, []any{pair, s.ask(t, subject+" x "+object).Outcome}, []any{pair, want})
				}
			}
		})
	}
}

func TestLanguageACachedAllEndsWithAWildcardsFirstEdge(t *testing.T) {
	s := start(t, teamModel, allowing("all(manages ; ^member)"), caches[2], edges("user:ana manages team:a", "user:bob member team:a")...)
	for _, step := range []struct {
		add, remove []pip.Relationship
		want        pdp.Outcome
	}{
		{nil, nil, pdp.Permit},
		{edges("user:* member team:b"), nil, pdp.NotApplicable},
		{nil, edges("user:* member team:b"), pdp.Permit},
		{edges("user:* member team:c"), nil, pdp.NotApplicable},
	} {
		Must(s.graph.Write(t.Context(), step.add, step.remove))(t)
		first, second := s.ask(t, "user:ana x user:bob"), s.ask(t, "user:ana x user:bob")
		Equal(t, []any{first.Outcome, second.Outcome, second.CacheHit}, []any{step.want, step.want, true})
	}
}

func TestLanguageExplainShowsWildcardsAndUnknownEntities(t *testing.T) {
	given := edges("user:ana manages team:a", "user:ana manages team:b", "user:bob member team:a", "user:* member team:b")
	walkOf := func(path, words string) pdp.Walk {
		s := start(t, teamModel, allowing(path), pdp.CacheOptions{}, given...)
		return Must(s.Explain(t.Context(), request(words)))(t).Matches[0].Walks[0]
	}
	all := walkOf("all(manages ; ^member)", "user:ana x user:bob")
	Equal(t, all.Also[len(all.Also)-1].Steps, []pdp.Step{{Label: "member", To: "user:bob", Reversed: true, Wildcard: "user:*"}})
	// From team b to a member other than the three that are known, and back.
	given = append(given, edges("user:ana knows user:ana", "user:bob knows user:bob", "user:* knows user:*")...)
	Equal(t, walkOf("^member ; (self - knows) ; member", "team:b x team:b").Steps[0].To, "user:(unknown 1)")
}

func TestLanguageAWallRecordsOnlyEntitiesThatHaveNames(t *testing.T) {
	spec := allowing("always")
	spec.ChineseWalls = []pdp.ChineseWall{{Name: "w", Owner: "^views", Class: "knows"}}
	s := start(t, teamModel, spec, pdp.CacheOptions{}, edge("user:* views doc:1"))
	Equal(t, s.ask(t, "team:a x doc:1").Outcome, pdp.Permit)
	Equal(t, s.history(t), edgeSet{edge("team:a allowed(x) doc:1"): true, edge("team:a interested(w) user:*"): true})
}

// Each of these would have one outcome whether the unknown relationship were true or false.
func TestLanguageSomeUnknownsThatCannotMatterAreIndeterminate(t *testing.T) {
	unknown := []pip.Addition{{Edge: pip.Edge{Relationship: edge("a:1 q b:1"), Condition: "c"}}}
	duty, wall := allowing("r | q"), allowing("always")
	duty.SeparationOfDuty = []pdp.SeparationOfDuty{{Name: "d", Object: "*", Actions: []string{"x", "y"}}}
	wall.ChineseWalls = []pdp.ChineseWall{{Name: "w", Owner: "^q", Class: symmetric}}
	for _, spec := range []pdp.Spec{allowing("q - q"), duty, wall} {
		s := start(t, termModel, spec, pdp.CacheOptions{})
		earlier := request("a:1 y b:1")
		earlier.Relationships = edges("a:1 r b:1")
		Must(s.Decide(t.Context(), earlier))(t)
		Must(s.graph.WriteEdges(t.Context(), unknown, nil))(t)
		_, err := s.Decide(t.Context(), request("a:1 x b:1"))
		Is(t, err, pdp.ErrUnknown)
	}
}

func TestLanguageFaultsInTheModel(t *testing.T) {
	for pair, want := range map[string]string{
		"user -> user:*":              "only be on the left",
		"user:* <-> user":             "symmetric label cannot have a wildcard",
		"user -> user with in-ofice":  `unknown condition "in-ofice"; did you mean "in-office"`,
		"user -> user when in-office": "unknown type",
	} {
		_, err := pdp.Compile(pip.Model{Types: []string{"user"}, Conditions: driveModel.Conditions, Labels: map[string][]string{"r": {pair}}}, allowing("r"))
		Fails(t, err, want)
	}
	_, err := pdp.Compile(driveModel, allowing("views-banned"))
	Fails(t, err, `put a space before "-"`)
}
