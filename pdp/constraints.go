package pdp

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
)

// The values of ChineseWall.Blocked.
const (
	blockedRecorded = "recorded"
	blockedDerived  = "derived"
)

// constraintName checks a name against those that its section has taken. It returns the name as in Decision.DecidedBy.
func (c *compiler) constraintName(field, section, name string, taken map[string]bool) string {
	c.problems.Add(field+".name", schema.CheckName(name))
	if taken[name] {
		c.problems.Addf(field+".name", "another constraint in %s is named %q", section, name)
	}
	taken[name] = true
	return section + ":" + name
}

func (c *compiler) compileDuties() {
	taken := map[string]bool{}
	for i, spec := range c.spec.SeparationOfDuty {
		field := fmt.Sprintf("policy.separation_of_duty[%d]", i)
		duty := &eval.Duty{
			Name:    c.constraintName(field, "separation_of_duty", spec.Name, taken),
			Object:  c.objectPattern(field+".object", spec.Object),
			Actions: spec.Actions,
		}
		for j, action := range spec.Actions {
			c.action(fmt.Sprintf("%s.actions[%d]", field, j), action)
			duty.Allowed = append(duty.Allowed, c.read(field, schema.HistoryLabel(schema.Allowed, action)))
		}
		if len(slices.Compact(slices.Sorted(slices.Values(spec.Actions)))) < 2 {
			c.problems.Addf(field+".actions", "separation of duty needs at least two different actions")
		}
		c.Duties = append(c.Duties, duty)
	}
}

func (c *compiler) compileWalls() {
	taken := map[string]bool{}
	for i, spec := range c.spec.ChineseWalls {
		field := fmt.Sprintf("policy.chinese_walls[%d]", i)
		wall := &eval.Wall{
			Name:       c.constraintName(field, "chinese_walls", spec.Name, taken),
			Owner:      c.program(field+".owner", spec.Owner),
			Class:      c.program(field+".class", spec.Class),
			Interested: c.read(field, schema.HistoryLabel(schema.Interested, spec.Name)),
			Blocked:    c.read(field, schema.HistoryLabel(schema.Blocked, spec.Name)),
		}
		blocked := oneOf(c, field+".blocked", cmp.Or(spec.Blocked, blockedRecorded), blockedRecorded, blockedDerived)
		wall.Derived = blocked == blockedDerived
		if spec.Covers != nil {
			wall.Covers = *spec.Covers
		}
		for j, typ := range wall.Covers {
			c.problems.Add(fmt.Sprintf("%s.covers[%d]", field, j), c.Model.CheckType(typ))
		}
		c.Walls = append(c.Walls, wall)
	}
}

// derivedFault refuses a label in a path that would silently miss the edges that a derived wall does not record.
func (c *compiler) derivedFault(label string) string {
	for _, w := range c.spec.ChineseWalls {
		if w.Blocked == blockedDerived && schema.LabelMatches(label, schema.HistoryLabel(schema.Blocked, w.Name)) {
			return fmt.Sprintf("wall %q has blocked: derived and records no blocked edges, so a path cannot read %s; "+
				"read interested(%s), or record them", w.Name, label, w.Name)
		}
	}
	return ""
}
