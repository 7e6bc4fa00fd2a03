//! Spin's key-value store and variables, in the version that each component imports.
//!
//! There is one store, so its handle needs no state.

use wasmtime::component::{Accessor, HasSelf, Resource};

use crate::bindings::fermyon::spin::{key_value as blocking, variables as blocking_variables};
use crate::bindings::wasi3::spin::key_value::key_value as concurrent;
use crate::bindings::wasi3::spin::variables::variables as concurrent_variables;
use crate::instance::Instance;
use crate::outside::Outside;

const LABEL: &str = "default";

impl blocking::Host for Instance {}

impl blocking::HostStore for Instance {
    fn open(&mut self, label: String) -> Result<Resource<blocking::Store>, blocking::Error> {
        if label == LABEL { Ok(Resource::new_own(0)) } else { Err(blocking::Error::AccessDenied) }
    }

    fn get(&mut self, _: Resource<blocking::Store>, key: String) -> Result<Option<Vec<u8>>, blocking::Error> {
        let delay = self.outside.store_delay();
        if !delay.is_zero() {
            // As on Spin, the component cannot give up on it.
            tokio::task::block_in_place(|| std::thread::sleep(delay));
        }
        self.outside.value(&key).map_err(blocking::Error::Other)
    }

    fn set(&mut self, _: Resource<blocking::Store>, key: String, value: Vec<u8>) -> Result<(), blocking::Error> {
        self.outside.set_value(key, value);
        Ok(())
    }

    fn drop(&mut self, _: Resource<blocking::Store>) -> wasmtime::Result<()> {
        Ok(())
    }
}

impl blocking_variables::Host for Instance {
    fn get(&mut self, name: String) -> Result<String, blocking_variables::Error> {
        self.outside.variable(&name).ok_or(blocking_variables::Error::Undefined(name))
    }
}

type Access<T> = Accessor<T, HasSelf<Instance>>;
type Handle = Resource<concurrent::Store>;

fn outside<T>(access: &Access<T>) -> Outside {
    access.with(|mut access| access.get().outside.clone())
}

impl concurrent::Host for Instance {}

impl concurrent::HostStore for Instance {
    fn drop(&mut self, _: Handle) -> wasmtime::Result<()> {
        Ok(())
    }
}

impl<T> concurrent::HostStoreWithStore<T> for HasSelf<Instance> {
    async fn open(_: &Access<T>, label: String) -> Result<Handle, concurrent::Error> {
        if label == LABEL { Ok(Resource::new_own(0)) } else { Err(concurrent::Error::AccessDenied) }
    }

    async fn get(access: &Access<T>, _: Handle, key: String) -> Result<Option<Vec<u8>>, concurrent::Error> {
        let outside = outside(access);
        // First, so that a read which is given up on still counts.
        let (value, delay) = (outside.value(&key), outside.store_delay());
        if !delay.is_zero() {
            tokio::time::sleep(delay).await;
        }
        value.map_err(concurrent::Error::Other)
    }

    async fn set(access: &Access<T>, _: Handle, key: String, value: Vec<u8>) -> Result<(), concurrent::Error> {
        outside(access).set_value(key, value);
        Ok(())
    }
}

impl concurrent_variables::Host for Instance {}

impl<T> concurrent_variables::HostWithStore<T> for HasSelf<Instance> {
    async fn get(access: &Access<T>, name: String) -> Result<String, concurrent_variables::Error> {
        outside(access).variable(&name).ok_or(concurrent_variables::Error::Undefined(name))
    }
}
