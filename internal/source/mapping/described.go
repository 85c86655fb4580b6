package mapping

// A Described is a table as a database's catalog has it.
type Described struct {
	Path       []string
	Columns    []Column
	Key        []string // the primary key, if there is one
	References []Reference
}

// A Column is described as far as a draft needs.
type Column struct {
	Name          string
	Boolean, Time bool
	Choices       []string // of an enum
}

// A Reference is a foreign key.
type Reference struct {
	Columns       []string
	Target        []string
	TargetColumns []string
}
