package ask

// An AnonymousSubject is the entity that stands for every request with no credential.
type AnonymousSubject string
