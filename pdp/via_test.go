package pdp_test

import (
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/review"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

func TestAListingWithViaHidesNoGrant(t *testing.T) {
	own, folded := 0, 0
	seeds(t, 150, func(t *testing.T, g generator, _ int) {
		w := startRich(t, g)
		if len(w.world.spec.ChineseWalls) > 0 {
			return // a listing does not let a token's edges lead a wall's paths on
		}
		book := review.Rulebook{Model: termModel, Actions: actions, Tokens: []review.TokenEdges{{From: "a", Label: "q", To: "b"}}}
		world := &review.World{Rulebook: book, View: Must(w.graph.System().View())(t)}
		list := func(via bool) map[string]review.Row {
			rows := map[string]review.Row{}
			Must(review.Access(t.Context(), world, review.Selection{Via: via}, review.Output{
				Row:      func(r review.Row) error { rows[r.Subject+" "+r.Action+" "+r.Object] = r; return nil },
				Progress: func(int, int) error { return nil },
			}))(t)
			return rows
		}
		plain, traced := list(false), list(true)
		for words, row := range traced {
			if _, isGrant := plain[words]; !isGrant || row.Via == "" {
				t.Fatalf("%+v is no grant, or has no via\n%+v", row, w.world.spec)
			}
		}
		for words, row := range plain {
			r := pdp.Request{Subject: row.Subject, Action: row.Action, Object: row.Object, DryRun: true}
			_, isOwn := traced[words]
			isCommon := strings.Contains(traced["a:* "+row.Action+" "+row.Object].Via, ": q b:")
			for _, group := range []string{"", "b:1", "b:new", "b:2"} {
				if group != "" {
					r.Relationships = append(r.Relationships, pip.Relationship{From: r.Subject, Label: "q", To: group})
				}
				switch d, _ := w.Decide(t.Context(), r); {
				case d.Outcome != pdp.Permit:
				case isOwn:
					own++
				case isCommon && group != "":
					folded++
				default:
					t.Fatalf("%s is permitted with %v, and not listed\n%+v", words, r.Relationships, w.world.spec)
				}
			}
		}
	})
	if !t.Failed() && (own < 500 || folded < 25) {
		t.Fatalf("the random cases are lopsided: %d permits have a row of their own, and %d have that of a:*", own, folded)
	}
}
