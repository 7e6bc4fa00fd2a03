// `catgate build` puts the bundle here, if the policy lets the edge fall back on it while the store fails.
export default "";
