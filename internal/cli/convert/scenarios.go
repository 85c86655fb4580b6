package convert

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/rppm/rppm/internal/cli/convert/peer"
	"github.com/rppm/rppm/internal/schema"
)

const (
	// maxOthers is how many of the entities that a listing lacks are checked to be denied.
	maxOthers = 50
	// maxScenarioBytes is what `sidecar test` reads. It bounds all of a project's scenarios together too,
	// as each check repeats its context.
	maxScenarioBytes = 8 << 20
)

// scenarios writes a file for each test that has something to assert.
func (c *conversion) scenarios(edges []edge) (map[string][]byte, error) {
	files, room := map[string][]byte{}, maxScenarioBytes
	var known population
	for i, test := range c.store.Tests {
		given, err := c.edges(test.Tuples)
		if err != nil {
			return nil, err
		}
		if known == nil && len(test.Listings) > 0 {
			known = populate(edges)
		}
		name := cmp.Or(test.Name, fmt.Sprintf("Test %d", i+1))
		s := script{conversion: c, room: room}
		s.line("name: %s\nconfig: ../%s", sentence(name), ConfigFile)
		s.writeGiven(given)
		s.line("steps:")
		for _, check := range test.Checks {
			s.writeCheck(check)
		}
		own := populate(given)
		for _, listing := range test.Listings {
			s.writeListing(listing, own[listing.Type], known[listing.Type])
		}
		switch {
		case s.Len() > room:
			c.files.Warn(test.At, "this test and those after it are left out: the scenarios would be larger than %d MiB", maxScenarioBytes>>20)
			return files, nil
		case s.steps > 0:
			room -= s.Len()
			files[path.Join(TestsFolder, fileName(len(files)+1, name))] = s.Bytes()
		}
	}
	return files, nil
}

var notInFileName = regexp.MustCompile(`[^a-z0-9]+`)

func fileName(number int, name string) string {
	const longest = 50
	name = notInFileName.ReplaceAllString(strings.ToLower(name), "-")
	return strings.TrimRight(fmt.Sprintf("%02d-%.*s", number, longest, strings.TrimLeft(name, "-")), "-") + ".yaml"
}

// A population lists the entities of each type that some edges name, in order.
type population map[string][]string

func populate(edges []edge) population {
	seen := map[string]bool{}
	for _, e := range edges {
		seen[e.from], seen[e.to] = true, true
	}
	known := population{}
	for _, entity := range slices.Sorted(maps.Keys(seen)) {
		if !peer.IsWildcard(entity) {
			known[schema.TypeOf(entity)] = append(known[schema.TypeOf(entity)], entity)
		}
	}
	return known
}

// A script is a scenario file being written.
type script struct {
	*conversion
	page
	steps, room int
}

// triple spells three words as one string if they can be told apart in it.
func triple(a, b, c string) (spelt string, asString bool) {
	if strings.ContainsFunc(a+c, unicode.IsSpace) {
		return words([]string{a, b, c}), false
	}
	return word(a + " " + b + " " + c), true
}

func (s *script) writeGiven(edges []edge) {
	if len(edges) > 0 {
		s.line("given:")
	}
	for _, e := range edges {
		if spelt, asString := triple(e.from, e.label, e.to); asString && e.condition == "" {
			s.line("  - %s", spelt)
			continue
		}
		var terms string
		if e.condition != "" {
			terms = ", condition: " + word(e.condition)
		}
		if len(e.params) > 0 {
			terms += ", params: " + value(e.params)
		}
		s.line("  - {from: %s, label: %s, to: %s%s}", word(e.from), word(e.label), word(e.to), terms)
	}
}

// writeCheck reports whether the check could be a step.
func (s *script) writeCheck(check peer.Check) bool {
	if s.Len() > s.room {
		return false
	}
	if err := s.checkQuestion(check); err != nil {
		s.files.Warn(check.At, "the assertion about %.300q is left out: %v", check.Subject+" "+check.Relation+" "+check.Object, err)
		return false
	}
	verb, more := "deny", ""
	if len(check.Context) > 0 {
		more = ", context: " + value(check.Context)
	}
	switch check.Want {
	case peer.Yes:
		verb = "allow"
	case peer.Unknown:
		more += ", outcome: indeterminate"
	}
	question, _ := triple(check.Subject, check.Relation, check.Object)
	s.steps++
	if more == "" {
		s.line("  - %s: %s", verb, question)
	} else {
		s.line("  - {%s: %s%s}", verb, question, more)
	}
	return true
}

func (c *conversion) checkQuestion(check peer.Check) error {
	if strings.Contains(check.Subject, "#") {
		return errors.New("a request's subject is one entity, and cannot be a set")
	}
	if err := cmp.Or(c.checked.CheckEntity(check.Subject), c.checked.CheckEntity(check.Object)); err != nil {
		return err
	}
	if typ := schema.TypeOf(check.Object); c.peer.Relation(typ, check.Relation) == nil {
		return fmt.Errorf("type %s has no such relation", typ)
	}
	return nil
}

// writeListing asserts a permit for each entity that was found, and a denial for some that were not.
func (s *script) writeListing(listing peer.Listing, known ...[]string) {
	ask := func(entity string, want peer.Answer) bool {
		check := listing.Question
		check.Subject, check.Object, check.Want = cmp.Or(check.Subject, entity), cmp.Or(check.Object, entity), want
		return s.writeCheck(check)
	}
	asked := map[string]bool{}
	for _, entity := range listing.Found {
		asked[entity] = true
		if !ask(entity, peer.Yes) {
			return
		}
	}
	if asked[listing.Type+":*"] { // which stands for others, and does not say for which
		return
	}
	limit := len(asked) + maxOthers
	for _, entities := range known {
		for _, entity := range entities {
			if len(asked) == limit || !asked[entity] && !ask(entity, peer.No) {
				return
			}
			asked[entity] = true
		}
	}
}
