package test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// format2Project has a condition, and a payment that can be withdrawn.
func format2Project(t *testing.T, more string) string {
	return project(t, forwardAuth+more, configWith(t,
		"  labels:\n", "  conditions: {small: {params: {size: int}, cel: size < 10}}\n  labels:\n",
		"reads: [user -> doc,", "reads: [user -> doc, user -> doc with small,",
		"routes:\n", "routes:\n  - {match: \"POST /payments/{id}\", object: \"invoice:{id}\", action: pay, withdraw_on: [4xx]}\n"))
}

// Each fixture holds a wall, relationships with terms, their trail, and a payment that is unsettled. They never change.
func TestStoresOfFormat2Open(t *testing.T) {
	t.Parallel()
	fixture := func(name string) string { return string(Must(os.ReadFile("testdata/formats/" + name))(t)) }
	check := func(t *testing.T, dir string, afterWithdrawal int) {
		s := serve(t, dir)
		for user, want := range map[string]int{"lasting": 200, "lapsed": 403, "small": 200, "large": 403, "removed": 403} {
			Equal(t, [2]any{user, s.status(user, "GET /docs/secret")}, [2]any{user, want})
		}
		Equal(t, [2]int{s.status("ana", "GET /files/1"), s.status("ben", "POST /invoices/7/pay")}, [2]int{403, 403})
		Contains(t, s.admin("GET /v1/changes?from=user:removed", "").Body, `"op":"remove"`, `"by":"admin"`)
		waiting := decode[struct {
			Unsettled []struct {
				ID string `json:"decision_id"`
			}
		}](t, s.admin("GET /v1/unsettled", "")).Unsettled
		Equal(t, s.admin("POST /v1/unsettled/"+waiting[0].ID, `{"succeeded": false}`).Status, http.StatusOK)
		Equal(t, s.status("ben", "POST /invoices/7/pay"), afterWithdrawal)
	}
	holds := func(t *testing.T, dir, export string) {
		succeed(t, dir, "export", "again.jsonl")
		Equal(t, string(Must(os.ReadFile(filepath.Join(dir, "again.jsonl")))(t)), fixture(export))
	}
	t.Run("embedded", func(t *testing.T) {
		dir := format2Project(t, "")
		OK(t, os.CopyFS(filepath.Join(dir, "data"), os.DirFS("testdata/formats/embedded-2")))
		holds(t, dir, "export-2.jsonl")
		check(t, dir, http.StatusOK)
	})
	t.Run("export", func(t *testing.T) {
		dir := format2Project(t, "")
		OK(t, harness.WriteFiles(dir, map[string]string{"backup.jsonl": fixture("export-2.jsonl")}))
		succeed(t, dir, "import", "backup.jsonl")
		check(t, dir, http.StatusForbidden) // an imported request holds nothing
	})
	t.Run("postgres", func(t *testing.T) {
		f := newFleet(t)
		f.exec(fixture("postgres-2.sql"))
		dir := format2Project(t, fmt.Sprintf("store: {postgres: %q, create: false}", f.url()))
		holds(t, dir, "postgres-2.jsonl")
		check(t, dir, http.StatusOK)
	})
}
