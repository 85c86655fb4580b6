package config

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/settings/lint"
	"github.com/rppm/rppm/internal/source/relfile"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/textfile"
	"github.com/rppm/rppm/internal/text/yamlfile"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/rego"
)

const (
	version = 1
	// maxConfigBytes is some forty thousand rules and routes.
	maxConfigBytes = 4 << 20
)

var decisionSections = []string{"version", "model", "relationships", "policy", "rego", "cache", "decision_timeout"}

type loader struct {
	*Config
	previous *Config // nil on the first load
	// file outlives the loader. As a value, it would keep the loader in memory, and so every earlier configuration.
	file    *settings.File
	decoder yamlfile.Decoder
	model   *schema.Model

	problems, warnings problem.List
}

func newLoader(path string, scope Scope, previous *Config) *loader {
	l := &loader{Config: &Config{path: path, scope: scope, sources: &sources{}}, previous: previous, file: new(settings.Defaults())}
	l.parts.Settings = l.file
	l.decoder = yamlfile.Decoder{Path: path, Env: os.LookupEnv, Shorthand: settings.Shorthand}
	if previous == nil {
		l.sources.awaitWriters = time.Now().Add(patience)
	}
	if scope == Decisions {
		l.readOnly(decisionSections...)
	}
	return l
}

// readOnly leaves the values of all other sections unread. Their keys are still checked.
func (l *loader) readOnly(sections ...string) {
	l.decoder.Ignore = func(field string) bool {
		if anonymousField.MatchString(field) && slices.Contains(sections, "policy") {
			return false
		}
		return !slices.Contains(sections, sectionOf(field))
	}
}

// readAlso adds some fields and sections to those that readOnly chose.
func (l *loader) readAlso(fields *regexp.Regexp, sections ...string) {
	ignored := l.decoder.Ignore
	l.decoder.Ignore = func(field string) bool {
		return ignored(field) && !fields.MatchString(field) && !slices.Contains(sections, sectionOf(field))
	}
}

func sectionOf(field string) string {
	section, _, _ := strings.Cut(strings.ReplaceAll(field, "[", "."), ".")
	return section
}

func (l *loader) load() (*Config, error) { return l.decodeThen(l.compile) }

func (l *loader) decodeThen(check func()) (*Config, error) {
	l.sources.note(l.path)
	text, err := textfile.Read(l.path, maxConfigBytes, &l.warnings)
	if err != nil {
		return nil, err
	}
	root, err := yamlfile.Parse(l.path, text)
	if err != nil {
		return nil, err
	} else if root == nil {
		return nil, problem.Problem{File: l.path, Message: "the file is empty; `sidecar init` writes one to start from"}
	}
	l.problems = problem.From(l.decoder.Decode(root, l.file))
	// Checks on half-decoded values would bury the real fault under its consequences.
	if len(l.problems) == 0 {
		check()
	}
	l.warnings = lint.Unignored(l.file, l.warnings, l.wasSought)
	if len(l.problems) > 0 {
		for _, warning := range l.warnings {
			warning.Aside = true
			l.problems = append(l.problems, warning)
		}
		return nil, inOrder(l.path, l.decoder.Place(text, l.problems))
	}
	l.Warnings = inOrder(l.path, l.decoder.Place(text, l.warnings)).Errors()
	return l.Config, nil
}

// inOrder puts the configuration file's own problems first, from top to bottom.
func inOrder(path string, problems problem.List) problem.List {
	line := func(p problem.Problem) int {
		if p.File != path {
			return maxConfigBytes
		}
		return p.Line
	}
	slices.SortStableFunc(problems, func(a, b problem.Problem) int { return cmp.Compare(line(a), line(b)) })
	return slices.Compact(problems)
}

func (l *loader) compile() {
	for _, section := range []string{"version", "model", "policy"} {
		if !l.decoder.Has(section) {
			l.problems.Addf("", "the configuration needs the section %q", section)
		}
	}
	if l.decoder.Has("version") && l.file.Version != version {
		l.problems.Addf("version", "this sidecar reads configuration version %d, not %d", version, l.file.Version)
	}
	if len(l.problems) > 0 {
		return
	}
	l.resolvePaths()
	l.checkChoices()
	l.Model, l.Cache = l.file.Model, l.file.Cache
	state := &pep.State{Monitor: l.file.Mode == settings.ModeMonitor, Timeout: l.file.DecisionTimeout}
	l.parts.State = state

	l.loadRego()
	l.noteRouteFiles()
	if l.compileModel() {
		l.loadRelationships()
		l.compilePolicy()
	}
	// Taken here, the digest covers what decides, and no secret.
	state.Policy, state.Rego, state.Digest = l.Policy, l.Rego, l.sources.digest(0)[:12]
	if l.scope == Everything {
		l.checkSettings()
		l.loadSecrets()
		if l.model != nil {
			l.compileSubjects()
			l.compileRoutes()
			l.compileTrust()
			l.compileDatabases()
		}
	}
}

// compileModel reports whether the model is valid.
func (l *loader) compileModel() bool {
	model, err := l.file.Model.Compile()
	if err != nil {
		l.problems.Add("model", err)
		return false
	}
	l.model = model
	return true
}

func (l *loader) compilePolicy() {
	var err error
	l.Policy, err = pdp.Compile(l.Model, l.file.Policy)
	l.problems.Add("policy", err)
	if err != nil || !l.requirePaths() {
		return
	}
	l.restrictAnonymous()
	l.problems.Add("cache", l.Cache.Check(l.Policy))
	if l.scope == Everything {
		var files *graph.View
		if l.Files != nil {
			files = l.Files.View()
		}
		l.warnings = append(l.warnings, lint.Check(l.file, l.model, files)...)
	}
}

func (l *loader) compileSubjects() {
	var previous *identity.Sources
	if l.previous != nil {
		previous = l.previous.parts.State.Subjects
	}
	for i, source := range l.file.Subject {
		if source.JWT == nil {
			continue
		}
		if source.JWT.JWKSFile != "" {
			l.sources.note(source.JWT.JWKSFile)
		}
		caField := fmt.Sprintf("subject[%d].jwt.ca_file", i)
		if source.JWT.CAFile != "" {
			l.sources.note(source.JWT.CAFile)
		} else if l.decoder.Has(caField) {
			l.problems.Addf(caField, "ca_file is empty; name a file, or leave the key out to trust the system's roots")
		}
	}
	l.parts.State.Subjects = identity.Compile(l.file.Subject, l.model, previous, &l.problems, &l.warnings)
}

func (l *loader) loadRelationships() {
	first := len(l.sources.files)
	if !l.noteAll("relationships", l.file.Relationships, relfile.Extensions...) {
		return
	}
	l.graphDigest = fmt.Sprintf("%#v %s %q", *l.model, l.sources.digest(first), l.sources.paths()[first:])
	if l.previous != nil && l.previous.graphDigest == l.graphDigest {
		return
	}
	var err error
	l.Files, err = pip.LoadFiles(l.Model, l.file.Relationships...)
	l.problems.Add("relationships", err)
	if err == nil {
		l.addWarnings(l.Files.Warnings())
	}
}

func (l *loader) loadRego() {
	options := l.file.Rego
	if options == nil {
		return
	}
	if len(options.Files) == 0 {
		l.problems.Addf("rego", "rego needs files")
		return
	}
	if options.Timeout < 0 {
		l.problems.Addf("rego.timeout", "the timeout must be positive")
	}
	modulesFound := l.noteAll("rego.files", options.Files, textfile.RegoExtension)
	dataFound := l.noteAll("rego.data", options.Data, yamlfile.Extensions...)
	if !modulesFound || !dataFound {
		return
	}
	var err error
	l.Rego, err = rego.Load(*options)
	l.problems.Add("rego", err)
	if err == nil {
		l.addWarnings(l.Rego.Warnings())
	}
}

func (l *loader) addWarnings(warnings []error) {
	for _, warning := range warnings {
		l.warnings.Add("", warning)
	}
}

// noteAll notes a list of files and folders, and reports whether all of them exist.
func (l *loader) noteAll(field string, paths []string, extensions ...string) bool {
	before := len(l.problems)
	for i, path := range paths {
		listing, err := textfile.Expand([]string{path}, extensions...)
		if err != nil {
			l.sources.note(path)
			l.problems.Addf(fmt.Sprintf("%s[%d]", field, i), "%v", err)
		}
		for _, found := range slices.Concat(listing.Folders, listing.Files) {
			l.sources.note(found, extensions...)
		}
	}
	return len(l.problems) == before
}

// resolvePaths makes each path relative to the configuration file, as it was named: not to where a link leads.
func (l *loader) resolvePaths() {
	if store := &l.file.Store; store.Postgres == "" && store.Path == "" {
		store.Path = "data"
	}
	l.file.ResolvePaths(l.resolve)
}

func (l *loader) resolve(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(l.path), path)
}
