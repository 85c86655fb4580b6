package postgres

import (
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/internal/rig/storetest"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// While the store has forgotten that a label is read, a sidecar whose policy does not read it
// writes its history past the log. A third may declare it again before the reader has looked.
func TestHistoryWrittenWhileItsLabelWasForgottenStillCounts(t *testing.T) {
	model := pip.Model{Types: []string{"user", "invoice"}, Labels: map[string][]string{"owns": {"user -> invoice"}}}
	policy := Must(pdp.Compile(model, pdp.Spec{
		Principals:       []pdp.PrincipalRule{{Name: "anyone", Match: []pdp.Condition{{Path: "always"}}}},
		Rules:            []pdp.Rule{{Principal: "anyone", Object: "*", Actions: []string{"*"}, Effect: "allow"}},
		SeparationOfDuty: []pdp.SeparationOfDuty{{Name: "d", Object: "*", Actions: []string{"approve", "pay"}}},
	}))(t)
	for _, cause := range []string{"erasure", "restore"} {
		t.Run(cause, func(t *testing.T) {
			database := newDatabase(t)
			url, others := harness.URL(server.Address, database), connect(t, server.Address, database, "default")
			g := Must(pip.Open(t.Context(), model, pip.Options{Store: Must(Open(t.Context(), url, "default", quietly))(t), Logger: Quiet}))(t)
			defer g.Close()
			engine := Must(pdp.New(t.Context(), g, policy, pdp.CacheOptions{}))(t)
			defer engine.Close()

			read := store.Note{Kind: store.NoteRead, Key: "allowed(pay)"}
			if cause == "erasure" {
				storetest.Commit(t, others, store.Batch{Notes: []store.Note{read}})
			} else {
				OK(t, harness.Exec(url, `DELETE FROM rppm_notes WHERE key = 'allowed(pay)'; SELECT rppm_recount('default')`))
				Must(g.System().Current(t.Context()))(t)
			}
			if ordered := Must(others.Audit(t.Context(), store.Position{}, oneEdge.Record))(t); len(ordered) > 0 {
				storetest.Commit(t, others, oneEdge) // the reader was quicker
			}
			read.Value = "{}"
			storetest.Commit(t, others, store.Batch{Notes: []store.Note{read}})
			Must(g.System().Current(t.Context()))(t)

			Eventually(t, "the duty holds Ana", func() bool {
				d, _ := engine.Decide(t.Context(), pdp.Request{Subject: "user:ana", Action: "approve", Object: "invoice:1", DryRun: true})
				return d.Outcome == pdp.Deny
			})
		})
	}
}

func TestRecountingAMisspeltNamespaceMakesNone(t *testing.T) {
	database := newDatabase(t)
	connect(t, server.Address, database, "payments")
	url := harness.URL(server.Address, database)
	Fails(t, harness.Exec(url, `SELECT rppm_recount('paymnets')`), `nothing of a namespace named "paymnets"`)
	OK(t, harness.Exec(url, `DELETE FROM rppm_heads; SELECT rppm_recount('payments')`))
	connect(t, server.Address, database, "payments")
}
