package pdp

// A Spec is a policy as users write it: the policy section of a configuration file.
type Spec struct {
	// Which of the principals that match count: all, only the first, or all that have a rule for the request's action and object.
	// Default: `all-match`.
	Matching string `yaml:"matching" oneof:"all-match first-match as-needed"`
	// How the rules that apply make one effect. Default: `deny-override`.
	Conflict string `yaml:"conflict" oneof:"deny-override allow-override first-match"`
	// Named path conditions, for use in others.
	Paths map[string]string `yaml:"paths"`

	// Principal-matching rules, in order.
	Principals []PrincipalRule `yaml:"principals"`
	// Authorization rules, in order.
	Rules []Rule `yaml:"rules"`
	// Sets of actions of which a subject gets only one on each object.
	SeparationOfDuty []SeparationOfDuty `yaml:"separation_of_duty"`
	// Walls between owners that compete.
	ChineseWalls []ChineseWall `yaml:"chinese_walls"`

	// Search steps after which a decision is indeterminate. Default: `2000000`.
	WorkBudget int `yaml:"work_budget"`
}

// A PrincipalRule matches Name when all of Match are true and none of Unless is.
type PrincipalRule struct {
	// The principal. A name may repeat.
	Name string `yaml:"name" setting:"required"`
	// Conditions that must all be true, or the word `always`.
	Match []Condition `yaml:"match" setting:"required"`
	// Conditions of which none may be true.
	Unless []Condition `yaml:"unless"`
}

// A Condition is true when Path leads from From to To. The path "always" is true for every request.
type Condition struct {
	// A path condition, such as `member+ ; viewer`.
	Path string `yaml:"path" setting:"required"`
	// `subject`, `object` or an entity. Default: `subject`.
	From string `yaml:"from"`
	// `object`, `subject`, an entity or `any`. Default: `object`.
	To string `yaml:"to"`
}

// A Rule allows or denies actions to a principal.
type Rule struct {
	// The principal that the rule is for.
	Principal string `yaml:"principal" setting:"required"`
	// `*`, `type:*` or one entity.
	Object string `yaml:"object" setting:"required"`
	// Actions, or `*` for every action.
	Actions []string `yaml:"actions" setting:"required"`
	// What the rule says.
	Effect string `yaml:"effect" setting:"required" oneof:"allow deny"`
	// The names of warnings that are accepted on this rule. See docs/policy.md#warnings.
	//
	// It changes no decision, so it is left out of the JSON in which policies are kept, sent and compared.
	Ignore []string `yaml:"ignore" json:"-"`
}

// A SeparationOfDuty lets each subject perform only one of Actions on each object that fits Object.
type SeparationOfDuty struct {
	// The constraint's name.
	Name string `yaml:"name" setting:"required"`
	// `*`, `type:*` or one entity.
	Object string `yaml:"object" setting:"required"`
	// Two or more actions.
	Actions []string `yaml:"actions" setting:"required"`
}

// A ChineseWall keeps each subject to one of any two owners that compete.
type ChineseWall struct {
	// The wall's name. Its history is kept under it, so renaming releases everyone.
	Name string `yaml:"name" setting:"required"`
	// A path from an object to its owners.
	Owner string `yaml:"owner" setting:"required"`
	// A path from an owner to its conflict-of-interest classes.
	Class string `yaml:"class" setting:"required"`
	// Types that must have an owner. An object of one that has none is denied.
	//
	// It is a pointer so that walls stay comparable.
	Covers *[]string `yaml:"covers"`
	// With `derived`, a permit records only its interests, and each decision works out from today's classes whom they block.
	// A request then costs the same in a class of any size. Default: `recorded`.
	Blocked string `yaml:"blocked" oneof:"recorded derived"`
}
