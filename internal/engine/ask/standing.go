package ask

// A Standing is how one Chinese Wall bears on one entity.
type Standing struct {
	Wall string
	// Owners and their Classes are the entity's as an object. If it is itself an owner, it has only Classes.
	Owners, Classes []string
	// Interests are the owners whose objects it has used as a subject, and Barred those that are now closed to it.
	Interests, Barred []string
}
