package config_test

import (
	"errors"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/rppm/rppm/config"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func loadWithTerms(t *testing.T, walls, more string) (*config.Config, error) {
	text := fmt.Sprintf(`
version: 1
model:
  types: [user, doc, company]
  conditions: {c: {params: {x: int}, cel: x > 0}}
  labels: {views: user -> doc, of: doc -> company, sold: doc -> company with c, in: company -> company}
subject: {header: {type: user, name: x-user}}
policy:
  paths: {owner: of - sold}
  principals: {name: p, match: views}
  rules: {principal: p, object: "doc:*", actions: read, effect: allow}
  chinese_walls: [%s]
%s`, walls, more)
	return config.Load(filepath.Join(Dir(t, map[string]string{"sidecar.yaml": text}), "sidecar.yaml"), config.Everything)
}

func TestABlankTermIsNotReadAsNoLimit(t *testing.T) {
	t.Setenv("UNTIL", "")
	adding := func(term string) string {
		return `routes: {match: "PUT /{id}", object: "doc:{id}", action: read, on_success: {add: {edge: "{subject} views {object}", ` + term + `}}}`
	}
	Must(loadWithTerms(t, "", adding("expires_in: 1h")))(t)
	for text, want := range map[string]string{
		adding("expires_in: 0d"):      "expires_in is empty or zero",
		adding(`expires: "${UNTIL}"`): "expires is empty or zero",
		adding(`condition: ""`):       "condition is empty or zero",
		adding("expires: never"):      "cannot read the date",
		`sources: {name: s, url: "postgres://db.invalid/d", tables: {table: t, edges: "user:{u} views doc:{d}", expires: "${UNTIL}"}}`: "expires is empty or zero",
	} {
		if _, err := loadWithTerms(t, "", text); err == nil {
			t.Errorf("%s was accepted", text)
		} else {
			Fails(t, err, want)
		}
	}
}

func TestAConditionOnAWallsPathGetsAWarning(t *testing.T) {
	Equal(t, len(Must(loadWithTerms(t, "{name: w, owner: of, class: in, covers: doc}", ""))(t).Warnings), 0)
	warnings := Must(loadWithTerms(t, "{name: w, owner: owner, class: in, covers: doc}", ""))(t).Warnings
	Fails(t, errors.Join(warnings...), `label "sold" may have a condition`, "no parameter from a request")
}
