// Package trial tests what a policy knows of real connections, and how it times their responses.
package trial
