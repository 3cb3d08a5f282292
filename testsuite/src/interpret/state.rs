//! The machine state that Cranelift's `step` works on, backed by a [`World`].

use crate::memory::Place;
use crate::trace::{Bits, NULL_PAGE, Outcome};
use crate::world::{Access, Rules, World};
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::{
    Endianness, ExternalName, FuncRef, Function, GlobalValue, Inst, MemFlagsData, StackSlot, Type,
};
use cranelift_interpreter::address::{Address, AddressSize};
use cranelift_interpreter::frame::Frame;
use cranelift_interpreter::interpreter::LibCallHandler;
use cranelift_interpreter::state::{InterpreterFunctionRef, MemoryError, State};
use cranelift_interpreter::step::CraneliftTrap;
use std::cell::RefCell;

/// One function that has been entered and not left.
pub(super) struct Activation<'a> {
    pub frame: Frame<'a>,
    /// The index of the area of its first stack slot.
    pub first_slot: usize,
    /// The instruction that runs next, or the call that it waits for.
    pub inst: Inst,
}

pub(super) struct Machine<'a> {
    pub world: World<'a>,
    pub current: Activation<'a>,
    pub rules: Option<RefCell<Rules<'a>>>,
    /// Why the last access failed. `step` would turn every reason into one trap code.
    pub failed_access: RefCell<Option<Outcome>>,
    pub pinned: DataValue,
}

impl Machine<'_> {
    fn effective_address(&self, address: Address) -> Result<u64, MemoryError> {
        let address = Bits::of(&DataValue::try_from(address)?).0 as u64;
        let dfg = &self.current.frame.function().dfg;
        // `step` extends the offset with zeros, though it is signed.
        let offset = dfg.insts[self.current.inst].load_store_offset();
        let negative = offset.unwrap_or(0) < 0;
        let address = address.wrapping_sub(u64::from(negative) << 32);
        Ok(address & self.world.memory.last_address())
    }

    fn access(
        &self,
        address: Address,
        size: u32,
        flags: MemFlagsData,
        stored: Option<u64>,
    ) -> Result<Place, MemoryError> {
        let address = self.effective_address(address)?;
        self.admit(address, size, flags, stored).map_err(|outcome| {
            self.failed_access.replace(Some(outcome));
            MemoryError::InvalidAddress(DataValue::I64(address as i64))
        })
    }

    fn admit(
        &self,
        address: u64,
        size: u32,
        flags: MemFlagsData,
        stored: Option<u64>,
    ) -> Result<Place, Outcome> {
        let undefined = |why: &str| Outcome::Undefined(why.to_owned());
        let memory = &self.world.memory;
        let Some(place) = memory.locate(address, size.into()) else {
            let nearest = memory.nearest(address).map(|area| memory.areas[area].kind);
            return Err(match flags.trap_code() {
                _ if address >= NULL_PAGE && nearest.is_some_and(|kind| kind.is_slot()) => {
                    undefined("an access leaves its stack slot")
                }
                None => undefined("a notrap access faults"),
                Some(code) => {
                    let code = code.as_raw();
                    Outcome::Fault { code, address }
                }
            });
        };
        if flags.aligned() && !address.is_multiple_of(size.into()) {
            return Err(undefined("an aligned access is misaligned"));
        }
        if let Some(rules) = &self.rules {
            let function = self.current.frame.function();
            let regions = &function.dfg.alias_regions;
            let access = Access {
                function,
                inst: self.current.inst,
                place,
                size,
                flags,
                region: flags.alias_region().map(|region| &regions[region]),
                stored,
            };
            let verdict = rules.borrow_mut().check(&self.world, &access);
            verdict.map_err(undefined)?;
        }
        Ok(place)
    }
}

/// Calls, symbols and stack addresses never reach `step`, so their methods only decline.
impl<'a> State<'a> for Machine<'a> {
    fn get_current_function(&self) -> &'a Function {
        self.current.frame.function()
    }

    fn current_frame(&self) -> &Frame<'a> {
        &self.current.frame
    }

    fn current_frame_mut(&mut self) -> &mut Frame<'a> {
        &mut self.current.frame
    }

    fn checked_load(
        &self,
        address: Address,
        ty: Type,
        flags: MemFlagsData,
    ) -> Result<DataValue, MemoryError> {
        let place = self.access(address, ty.bytes(), flags, None)?;
        let bytes = &mut [0; 16][..ty.bytes() as usize];
        self.world.memory.areas[place.area].read(place.offset, bytes);
        Ok(match flags.endianness(self.world.memory.order) {
            Endianness::Little => DataValue::read_from_slice_le(bytes, ty),
            Endianness::Big => DataValue::read_from_slice_be(bytes, ty),
        })
    }

    fn checked_store(
        &mut self,
        address: Address,
        value: DataValue,
        flags: MemFlagsData,
    ) -> Result<(), MemoryError> {
        let size = value.ty().bytes();
        let place = self.access(address, size, flags, Some(Bits::of(&value).0 as u64))?;
        let bytes = &mut [0; 16][..size as usize];
        match flags.endianness(self.world.memory.order) {
            Endianness::Little => value.write_to_slice_le(bytes),
            Endianness::Big => value.write_to_slice_be(bytes),
        }
        self.world.memory.areas[place.area].write(place.offset, bytes);
        Ok(())
    }

    fn get_pinned_reg(&self) -> DataValue {
        self.pinned.clone()
    }

    fn set_pinned_reg(&mut self, value: DataValue) {
        self.pinned = value;
    }

    fn get_function(&self, _: FuncRef) -> Option<&'a Function> {
        None
    }

    fn get_function_from_address(&self, _: Address) -> Option<InterpreterFunctionRef<'a>> {
        None
    }

    fn get_libcall_handler(&self) -> LibCallHandler {
        |_, _| Err(CraneliftTrap::BadSignature)
    }

    fn push_frame(&mut self, _: &'a Function) {}

    fn pop_frame(&mut self) {}

    fn stack_address(&self, _: AddressSize, _: StackSlot, _: u64) -> Result<Address, MemoryError> {
        Err(MemoryError::InvalidAddressType(self.world.memory.pointer))
    }

    fn function_address(&self, _: AddressSize, _: &ExternalName) -> Result<Address, MemoryError> {
        Err(MemoryError::InvalidAddressType(self.world.memory.pointer))
    }

    fn resolve_global_value(&self, _: GlobalValue) -> Result<DataValue, MemoryError> {
        Err(MemoryError::InvalidAddressType(self.world.memory.pointer))
    }
}
