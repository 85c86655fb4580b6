package identity

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/pip"
)

// A claimReader makes an identity of claims that have been verified.
type claimReader struct {
	typ           string
	id            settings.ClaimPath
	requirements  []requirement
	relationships []claimRelationship
}

type requirement struct {
	claim settings.ClaimPath
	value string
}

type claimRelationship struct {
	settings.ClaimRelationship
	separator string
}

func (c *compiler) claimReader(field string, spec settings.Claims) *claimReader {
	c.checkType(field, spec.Type)
	reader := &claimReader{typ: spec.Type, id: c.claimPath(field+".claim", spec.Claim, "sub")}
	for _, name := range slices.Sorted(maps.Keys(spec.Require)) {
		if name == "" || spec.Require[name] == "" {
			c.problems.Addf(field+".require."+name, "each entry of require needs a claim's name and a value")
		}
		reader.requirements = append(reader.requirements, requirement{settings.ClaimPath{name}, spec.Require[name]})
	}
	for i, r := range spec.Relationships {
		field := fmt.Sprintf("%s.relationships[%d]", field, i)
		c.require(field, "claim", r.Claim.String())
		r.Claim = c.claimPath(field+".claim", r.Claim, "")
		c.checkType(field, r.Type)
		if c.model.CheckType(spec.Type) == nil && c.model.CheckType(r.Type) == nil {
			c.problems.Add(field+".label", c.model.CheckEdge(spec.Type+":any", r.Label, r.Type+":any"))
		}
		reader.relationships = append(reader.relationships, claimRelationship{r, c.separator(field+".split", r)})
	}
	return reader
}

func (c *compiler) claimPath(field string, path settings.ClaimPath, otherwise string) settings.ClaimPath {
	if path != nil && len(path) == 0 || len(path) > 1 && slices.Contains(path, "") {
		c.problems.Addf(field, "a claim is a name, or a list of keys of which none is empty")
	}
	return path.Or(otherwise)
}

func (c *compiler) separator(field string, r settings.ClaimRelationship) string {
	switch {
	case r.Split == nil:
		return separatorOf(r.Claim)
	case strings.EqualFold(*r.Split, "true"):
		return " "
	case strings.EqualFold(*r.Split, "false"):
		return ""
	case *r.Split == "" || strings.ContainsFunc(*r.Split, func(char rune) bool { return unicode.IsLetter(char) || unicode.IsDigit(char) }):
		// A word such as "comma", or an empty variable, would split nothing, and the roles would stay one id.
		c.problems.Addf(field, `split is the text between two values, such as "," or " ", and not %q`, *r.Split)
	}
	return *r.Split
}

func (r *claimReader) read(claims map[string]any) (Identity, error) {
	if isEvent(claims) {
		return Identity{}, bad("the token reports an event, such as a logout, and is no credential")
	}
	for _, required := range r.requirements {
		if err := required.check(claims); err != nil {
			return Identity{}, err
		}
	}
	claim, err := find(claims, r.id)
	if err != nil {
		return Identity{}, err
	}
	id, isText := Text(claim)
	if !isText {
		return Identity{}, bad("claim %q is missing, or is not text", r.id)
	}
	if err := schema.CheckID(id); err != nil {
		return Identity{}, bad("claim %q: %v", r.id, err)
	}
	who := Identity{Subject: r.typ + ":" + id, Claims: claims}
	for _, relationship := range r.relationships {
		if err := relationship.addTo(&who); err != nil {
			return Identity{}, err
		}
	}
	return who, nil
}

func (r requirement) check(claims map[string]any) error {
	claim, err := find(claims, r.claim)
	if err != nil {
		return err
	} else if claim == nil {
		return missing(r.claim)
	}
	if values, _ := valuesOf(claim, separatorOf(r.claim)); !slices.Contains(values, r.value) {
		return bad("claim %q lacks the required value", r.claim)
	}
	return nil
}

func (r claimRelationship) addTo(who *Identity) error {
	claim, err := find(who.Claims, r.Claim)
	if err != nil {
		return err
	} else if claim == nil && r.Required {
		return missing(r.Claim)
	}
	ids, ok := valuesOf(claim, r.separator)
	if !ok || slices.ContainsFunc(ids, func(id string) bool { return schema.CheckID(id) != nil }) {
		return bad("claim %q holds a value that cannot be an id", r.Claim)
	}
	who.Relationships = slices.Grow(who.Relationships, len(ids))
	for _, id := range ids {
		who.Relationships = append(who.Relationships, pip.Relationship{From: who.Subject, Label: r.Label, To: r.Type + ":" + id})
	}
	return nil
}

func missing(claim settings.ClaimPath) error { return bad("claim %q is missing", claim) }
