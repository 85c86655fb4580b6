// Package lint finds what a configuration allows but its author probably did not mean.
package lint

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/pathcond"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/warning"
	"github.com/rppm/rppm/pdp"
)

type linter struct {
	file     *settings.File
	policy   *pdp.Spec
	types    *typeGraph
	warnings problem.List
}

// Check returns warnings about a configuration whose policy compiles. files may be nil.
func Check(file *settings.File, model *schema.Model, files *graph.View) problem.List {
	l := &linter{file: file, policy: &file.Policy, types: newTypeGraph(model, file.Policy.Paths)}
	l.impossiblePaths()
	l.unusedPrincipals()
	l.shadowedPrincipals()
	l.shadowedRules()
	l.hopelessRoutes()
	l.templatesInPolicy()
	l.lonelyActions()
	l.answers()
	l.exposedSubjects()
	l.riskySubjects(model)
	l.resourceMetadata()
	l.misspeltDenials()
	l.uncoveredTypes()
	l.conditionalWalls()
	l.literalStars()
	l.foreignPatterns()
	l.missedRequests()
	l.subtreePatterns()
	if files != nil {
		l.misspeltEntities(files)
	}
	return l.warnings
}

// A usedPath is a path condition, where it stands.
type usedPath struct {
	field     string
	expr      *pathcond.Expr
	from, to  string // as written in a condition
	principal string // whose condition it is, if any
}

func (p usedPath) endField(key string) string { return strings.TrimSuffix(p.field, "path") + key }

func (l *linter) paths() (paths []usedPath) {
	add := func(field, principal string, c pdp.Condition) {
		if e, err := pathcond.Parse(c.Path); err == nil && !isAlways(c) {
			paths = append(paths, usedPath{field, e, c.From, c.To, principal})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(l.policy.Paths)) {
		add("policy.paths."+name, "", pdp.Condition{Path: l.policy.Paths[name]})
	}
	for i, p := range l.policy.Principals {
		for j, c := range p.Match {
			add(fmt.Sprintf("policy.principals[%d].match[%d].path", i, j), p.Name, c)
		}
		for j, c := range p.Unless {
			add(fmt.Sprintf("policy.principals[%d].unless[%d].path", i, j), p.Name, c)
		}
	}
	for i, w := range l.policy.ChineseWalls {
		add(fmt.Sprintf("policy.chinese_walls[%d].owner", i), "", pdp.Condition{Path: w.Owner})
		add(fmt.Sprintf("policy.chinese_walls[%d].class", i), "", pdp.Condition{Path: w.Class})
	}
	for field, c := range l.requirements {
		add(field, "", c)
	}
	return paths
}

func isAlways(c pdp.Condition) bool { return strings.TrimSpace(c.Path) == "always" }

func (l *linter) exposedSubjects() {
	for i, source := range l.file.Subject {
		if source.Header != nil {
			l.exposedHeader(fmt.Sprintf("subject[%d].header", i), source.Header.Name)
		}
	}
	if len(l.file.Subject) == 0 && slices.ContainsFunc(l.file.Routes, func(r settings.Route) bool { return !r.Public }) {
		l.warnings.Warnf(warning.NoSubjectSource, "routes", "there is no subject source, so every route that is not public answers 401")
	}
}

func (l *linter) exposedHeader(field, header string) {
	listeners := l.file.Listeners()
	for _, section := range []string{"ext_authz", "forward_auth", "proxy"} {
		if listener := listeners[section]; listener != nil && !listener.Local() {
			l.warnings.Warnf(warning.ExposedHeader, field,
				"the subject comes from header %s, and %s listens on %s, which is not local: whoever reaches it can be anyone",
				header, section, listener.Listen)
		}
	}
}
