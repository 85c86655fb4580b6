package pdp

// A Spec is a policy as users write it: the policy section of a configuration file.
type Spec struct {
	// Matching is "all-match" (the default), "first-match", or "as-needed", which is
	// all-match among the principals that have a rule for the request's action and object.
	Matching string `yaml:"matching"`
	// Conflict is "deny-override" (the default), "allow-override" or "first-match".
	Conflict string `yaml:"conflict"`
	// Paths names path conditions, for use in others.
	Paths map[string]string `yaml:"paths"`

	Principals       []PrincipalRule    `yaml:"principals"`
	Rules            []Rule             `yaml:"rules"`
	SeparationOfDuty []SeparationOfDuty `yaml:"separation_of_duty"`
	ChineseWalls     []ChineseWall      `yaml:"chinese_walls"`

	// WorkBudget is the number of search steps after which a decision is
	// Indeterminate. Zero means two million.
	WorkBudget int `yaml:"work_budget"`
}

// A PrincipalRule matches Name when all of Match hold and none of Unless does.
type PrincipalRule struct {
	Name   string      `yaml:"name"`
	Match  []Condition `yaml:"match"`
	Unless []Condition `yaml:"unless"`
}

// A Condition holds when Path leads from From to To. The path "always" holds for every request.
type Condition struct {
	Path string `yaml:"path"`
	// From is "subject" (the default), "object" or an entity.
	From string `yaml:"from"`
	// To is "object" (the default), "subject", an entity or "any".
	To string `yaml:"to"`
}

// A Rule allows or denies actions to a principal.
type Rule struct {
	Principal string `yaml:"principal"`
	// Object is "*", "type:*" or one entity.
	Object string `yaml:"object"`
	// Actions may hold "*", for every action.
	Actions []string `yaml:"actions"`
	// Effect is "allow" or "deny".
	Effect string `yaml:"effect"`
}

// A SeparationOfDuty lets each subject perform only one of Actions on each object that fits Object.
type SeparationOfDuty struct {
	Name    string   `yaml:"name"`
	Object  string   `yaml:"object"`
	Actions []string `yaml:"actions"`
}

// A ChineseWall keeps each subject to one of any two owners that compete.
type ChineseWall struct {
	Name string `yaml:"name"`
	// Owner is a path from an object to its owners.
	Owner string `yaml:"owner"`
	// Class is a path from an owner to its conflict-of-interest classes.
	Class string `yaml:"class"`
	// Covers lists the types that must have an owner: an object of one that has none is denied.
	// It is a pointer so that walls stay comparable.
	Covers *[]string `yaml:"covers"`
	// Blocked is "recorded" (the default), or "derived": a permit then records only its
	// interests, and each decision works out from today's classes whom they block.
	Blocked string `yaml:"blocked"`
}
